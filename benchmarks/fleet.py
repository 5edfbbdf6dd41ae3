"""The whole stack and its load on this machine: beds in real time, a restart, and their morning.

Each bed has its own connection and credential, and `--history-h` of tonight already stored. The
timed minutes hold their share of the hourly compaction and search for nights, and ten ward pages.
The baseline is the same devices and broker, with a subscriber that only acknowledges.
`--restart 0` does not kill realtime after the timed minutes, and `--morning 0` closes no night.
"""

import os
import signal
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import psutil
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from benchmarks._command import main
from benchmarks._load import bare
from benchmarks._load.clinic import FleetBed, add_beds, bytes_on_disk
from benchmarks._load.history import SETTING_UP_S, History
from benchmarks._load.radars import Radars, allow_many_sockets
from benchmarks._load.traffic import Sender, Traffic, tonight
from benchmarks._load.viewers import Viewers, beds_on_pages
from nightwave import clock, wire
from nightwave.clock import EPOCH_US, SECOND_US, to_us
from nightwave.errors import InputError
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.wire.binary import redated
from nightwave_cli.client import wait_for
from nightwave_cli.smoke import temporary_stack
from nightwave_cli.stack.stack import Stack
from nightwave_cli.stack.supervisor import Supervisor
from nightwave_platform.store.jobs import backlog
from nightwave_platform.store.tables import BlockRow, Chunk, LiveEpochRow, Night

# By then every bed is sending, and has had its first epoch staged.
_SETTLING_S = 2 * EPOCH_S
_RESTART_S = 2 * EPOCH_S
_BASELINE_S = 2 * EPOCH_S
_CHILDREN = ("postgres", "redis", "broker", "ingest", "realtime", "inference", "api")


def measure(
    beds: int = 2000,
    minutes: float = 5.0,
    history_h: float = 8.0,
    sender: Sender = "5s",
    restart: int = 1,
    morning: int = 1,
) -> dict[str, object]:
    if beds < 1 or history_h < 0.5:
        raise InputError("a fleet needs a bed, and half an hour of history")
    allow_many_sockets()
    timed_s = max(1, round(minutes * 60 / EPOCH_S)) * EPOCH_S
    end_s = _SETTLING_S + timed_s + _RESTART_S * bool(restart)
    past, blocks = tonight(sender, round(history_h * 120) * EPOCH_S + SETTING_UP_S, end_s)
    stack_settings = {"workers": 2, "access_token_s": 86400}
    with temporary_stack(**stack_settings) as (stack, api), ExitStack() as cleanup:
        source, *fleet = add_beds(stack, api, beds + 1, clock.now() - timedelta(days=1))
        bare_cores = _bare_cores(stack, fleet, blocks)

        patient_ids = [str(bed.patient_id) for bed in fleet]
        watched = {each for page in beds_on_pages(patient_ids) for each in page}
        with stack.engine.connect() as connection, Session(connection) as db:
            history = History(db, stack, source, fleet, past)
            radars = cleanup.enter_context(closing(Radars([bed.credentials for bed in fleet])))
            traffic = Traffic(radars, blocks, to_us(clock.now()) + (5 + beds // 200) * SECOND_US)
            history.lead_up_to(traffic.starts_us, watched)
            before = _Totals(db)
        viewers = Viewers(api, patient_ids, cleanup)

        traffic.run(_SETTLING_S)
        chunks, cards = _chunks(stack), viewers.cards_fetched
        cores = _cores(stack.supervisor, _CHILDREN, lambda: traffic.run(_SETTLING_S + timed_s))
        with Session(stack.engine) as db:
            results: dict[str, object] = {
                "beds": beds,
                "sender": sender,
                "minutes": timed_s / 60,
                "times_the_bare_broker": round(_total(cores) / _total(bare_cores), 2),
                "cores": cores,
                "bare_cores": bare_cores,
                "hours_compacted": _chunks(stack) - chunks,
                "cards_fetched": viewers.cards_fetched - cards,
                "jobs_late_s": round(backlog(db).age_s, 1),
            }
        # The last timed epochs are still on their way.
        traffic.run(min(_SETTLING_S + timed_s + 3, end_s))
        if restart and (pid := stack.supervisor.pid("realtime")):
            os.kill(pid, signal.SIGKILL)
        traffic.run(end_s)
        timed = _latencies_s(radars, viewers, patient_ids, traffic, _SETTLING_S, timed_s)
        results |= {
            "live_epochs": len(timed),
            "live_p50_s": round(float(np.percentile(timed, 50)), 3),
            "live_p99_s": round(float(np.percentile(timed, 99)), 3),
            "live_max_s": round(max(timed), 3),
        }
        if restart:
            from_s = _SETTLING_S + timed_s
            joining = _latencies_s(radars, viewers, patient_ids, traffic, from_s, _RESTART_S)
            results["joining_max_s"] = round(max(joining), 1)
        results["blocks_resent"] = radars.resent
        results["memory_mb"] = {
            name: round(sum(each.memory_full_info().pss for each in family) / 2**20)
            for name, family in _processes(stack.supervisor, _CHILDREN).items()
        }
        with Session(stack.engine) as db:
            results["samples_lost"] = traffic.frames_sent - (_Totals(db).frames - before.frames)
            results["loose_block_bytes"] = round(before.block_bytes)
            epochs = db.execute(select(func.count(LiveEpochRow.id))).scalar_one()
            results["live_epoch_bytes"] = round(bytes_on_disk(db, "live_epochs") / epochs)
        if morning:
            results["morning_s"] = _morning_s(stack, radars, traffic, blocks, fleet)
        return results


class _Totals:
    """What the database holds of all signal, in one look so that no compaction comes between."""

    def __init__(self, db: Session) -> None:
        chunked = select(func.coalesce(func.sum(Chunk.n_frames), 0)).scalar_subquery()
        loose = select(func.coalesce(func.sum(BlockRow.n_frames), 0) + chunked, func.count())
        frames, rows = db.execute(loose).one()
        self.frames, self.block_bytes = int(frames), bytes_on_disk(db, "blocks") / max(rows, 1)


def _bare_cores(
    stack: Stack, fleet: Sequence[FleetBed], blocks: Sequence[wire.Block]
) -> dict[str, float]:
    with (
        bare.bare_broker(stack.settings, [bed.credentials for bed in fleet]) as (running, devices),
        closing(Radars(devices)) as radars,
    ):
        # Begun in the past, so that every device is soon sending.
        traffic = Traffic(radars, blocks, to_us(clock.now()) - EPOCH_US)
        traffic.run(EPOCH_S + 5)
        cores = _cores(running, bare.CHILDREN, lambda: traffic.run(EPOCH_S + 5 + _BASELINE_S))
        radars.run_until(lambda: not radars.unacknowledged)
        return cores


def _latencies_s(
    radars: Radars,
    viewers: Viewers,
    patient_ids: Sequence[str],
    traffic: Traffic,
    from_s: int,
    length_s: int,
) -> list[float]:
    """Of the epochs that ended in this time, counted from when their last block was due."""
    from_us = traffic.began_us + from_s * SECOND_US
    epochs = [
        (patient_id, start_us)
        for patient_id, first_us in zip(patient_ids, traffic.starts_us, strict=True)
        for start_us in range(first_us, from_us + (length_s - EPOCH_S) * SECOND_US + 1, EPOCH_US)
        if start_us + EPOCH_US > from_us
    ]
    received_s = viewers.received_s
    radars.run_until(lambda: not radars.unacknowledged and all(e in received_s for e in epochs))
    return [received_s[each] - (each[1] + EPOCH_US) / SECOND_US for each in epochs]


def _morning_s(
    stack: Stack,
    radars: Radars,
    traffic: Traffic,
    blocks: Sequence[wire.Block],
    fleet: Sequence[FleetBed],
) -> float:
    """From the end of every recording to the last of their reports."""
    traffic.run(blocks[-1].end_us / SECOND_US + EPOCH_S)
    last = replace(blocks[0], seq=len(blocks), start_us=blocks[-1].end_us, last=True)
    message, from_s = wire.encode(last), time.monotonic()
    for radar, start_us in enumerate(traffic.starts_us):
        radars.send(radar, last.seq, redated(message, start_us + last.start_us))
    radars.run_until(lambda: not radars.unacknowledged)
    theirs = Night.stream_id == func.any([bed.stream_id for bed in fleet])
    reported = select(func.count(Night.patient_id.distinct())).where(theirs, Night.revision > 0)
    with Session(stack.engine) as db:
        wait_for("the reports", lambda: db.scalar(reported) == len(fleet), 60 + 3 * len(fleet))
    return round(time.monotonic() - from_s, 1)


def _chunks(stack: Stack) -> int:
    with Session(stack.engine) as db:
        return db.execute(select(func.count(Chunk.id))).scalar_one()


def _processes(supervisor: Supervisor, names: Iterable[str]) -> dict[str, list[psutil.Process]]:
    children = {name: psutil.Process(supervisor.pid(name)) for name in names}
    return {"load": [psutil.Process()]} | {
        name: [child, *child.children(recursive=True)] for name, child in children.items()
    }


def _cores(
    supervisor: Supervisor, names: Iterable[str], work: Callable[[], None]
) -> dict[str, float]:
    """How busy each child is during some work, with its own children, also those that end."""

    def used_s() -> dict[str, float]:
        return {
            name: sum(sum(each.cpu_times()[:4]) for each in family)
            for name, family in _processes(supervisor, names).items()
        }

    before_s, from_s = used_s(), time.monotonic()
    work()
    after_s, taken_s = used_s(), time.monotonic() - from_s
    return {name: round((after_s[name] - before_s[name]) / taken_s, 3) for name in after_s}


def _total(cores: dict[str, float]) -> float:
    return sum(each for name, each in cores.items() if name != "load")


if __name__ == "__main__":
    main(__doc__, measure, must_be_zero=["samples_lost"])
