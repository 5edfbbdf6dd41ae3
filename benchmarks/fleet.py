"""The whole stack and its load on this machine: 20 Hz beds in real time, and then their morning.

Each bed has its own connection and credential, and `--history-h` of tonight already stored. The
search for nights runs throughout, for each bed in its turn. Realtime first takes all the beds
over at once, as after a restart; those minutes are timed apart. With `--morning 0` the
nights are not closed.
"""

import json
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import psutil
from sqlalchemy import func, insert, select, text, update
from sqlalchemy.orm import Session
from websockets.sync.client import ClientConnection, connect

from benchmarks._command import main
from benchmarks._load.clinic import BLOCK_S, RATE_HZ, FleetBed, add_beds, bytes_on_disk, copy_signal
from benchmarks._load.radars import Radars, allow_many_sockets
from benchmarks._load.signal import night_blocks, store_and_detect_nights
from nightwave import clock, wire
from nightwave.clock import HOUR_US, SECOND_US, to_us
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.wire.binary import redated
from nightwave_cli.client import Client, wait_for
from nightwave_cli.smoke import temporary_stack
from nightwave_cli.stack.stack import Stack
from nightwave_platform.store.blocks import count_frames
from nightwave_platform.store.compaction import compact_next
from nightwave_platform.store.jobs import JobKind, backlog, enqueue
from nightwave_platform.store.tables import LiveCursor, Night, Stream

_PER_EPOCH = EPOCH_S // BLOCK_S
_PAGES, _BEDS_A_PAGE = 10, 24
_DETECTION_TURNS = 300
_JOINING_S = 120
_CHILDREN = ("postgres", "redis", "broker", "ingest", "realtime", "inference", "api")


def measure(
    beds: int = 2000, minutes: float = 5.0, history_h: float = 8.0, morning: int = 1
) -> dict[str, object]:
    allow_many_sockets()
    with temporary_stack(workers=2, access_token_s=86400) as (stack, api), ExitStack() as cleanup:
        fleet = add_beds(stack, api, beds, clock.now() - timedelta(days=1))
        before = _store_history(stack, api, fleet, history_h)
        radars = Radars([bed.credentials for bed in fleet])
        cleanup.callback(radars.close)
        blocks = night_blocks(_JOINING_S + round(minutes * 60 / EPOCH_S) * EPOCH_S + BLOCK_S, 0)
        # The history is boot 1.
        blocks = [replace(block, boot=2) for block in blocks]
        # Epochs end evenly over the half minute, as those of unrelated devices do.
        began_us = to_us(clock.now()) + 2 * SECOND_US
        starts_us = [began_us + EPOCH_S * SECOND_US * index // beds for index in range(beds)]
        with stack.engine.begin() as connection:
            cursors = [
                {"stream_id": bed.stream_id, "next_us": at}
                for bed, at in zip(fleet, starts_us, strict=True)
            ]
            connection.execute(insert(LiveCursor), cursors)
            # Realtime then finds all the beds at once, as it does after a restart.
            ours = Stream.id.in_([bed.stream_id for bed in fleet])
            connection.execute(update(Stream).where(ours).values(head_us=began_us))
        _enqueue_detection(stack, fleet)
        ward = _attach_viewers(api, fleet, cleanup)

        cpu_before_s, from_s = _cpu_s(stack), time.monotonic()
        sent_s = _stream(radars, blocks[:-1], starts_us)
        cores = {
            name: round((used_s - cpu_before_s[name]) / (time.monotonic() - from_s), 2)
            for name, used_s in _cpu_s(stack).items()
        }
        with Session(stack.engine) as db:
            jobs_late_s = backlog(db).age_s
        radars.run_until(lambda: not radars.unacknowledged and len(ward) >= len(sent_s), 600)
        joining_s: list[float] = []
        latencies_s: list[float] = []
        for (radar, start_us), at_s in sent_s.items():
            is_joining = start_us - starts_us[radar] < _JOINING_S * SECOND_US
            late_s = ward[str(fleet[radar].patient_id), start_us] - at_s
            (joining_s if is_joining else latencies_s).append(late_s)
        with Session(stack.engine) as db:
            stored = sum(count_frames(db, bed.stream_id) - before for bed in fleet)
            epoch_bytes = bytes_on_disk(db, "live_epochs") / len(sent_s)
            block_bytes = bytes_on_disk(db, "blocks") / (beds * (len(blocks) - 1))
        results: dict[str, object] = {
            "beds": beds,
            "minutes": minutes,
            "live_epochs": len(latencies_s),
            "live_p50_s": round(float(np.percentile(latencies_s, 50)), 3),
            "live_p99_s": round(float(np.percentile(latencies_s, 99)), 3),
            "live_max_s": round(max(latencies_s), 3),
            "joining_max_s": round(max(joining_s), 1),
            "samples_lost": beds * (len(blocks) - 1) * BLOCK_S * RATE_HZ - stored,
            "blocks_resent": radars.resent,
            "jobs_late_s": round(jobs_late_s, 1),
            "live_epoch_bytes": round(epoch_bytes),
            "loose_block_bytes": round(block_bytes),
            "cores": cores,
            "memory_mb": {
                name: round(sum(p.memory_full_info().pss for p in family) / 2**20)
                for name, family in _processes(stack).items()
            },
        }
        if morning:
            results["morning_s"] = _morning_s(
                stack, radars, replace(blocks[-1], last=True), starts_us
            )
        return results


def _store_history(stack: Stack, api: Client, fleet: Sequence[FleetBed], hours: float) -> int:
    """Returns the frames that each bed has from it."""
    if not hours:
        return 0
    source = api.post("/devices", name="History")
    with Session(stack.engine) as db:
        source_id = db.scalars(select(Stream.id).filter_by(device_id=source["id"])).one()
        store_and_detect_nights(
            stack,
            source_id,
            night_blocks(hours * 3600, to_us(clock.now()) - round(hours * HOUR_US)),
        )
        while compact_next(db, source_id, 2**62):
            db.commit()
        copy_signal(stack, source_id, [bed.stream_id for bed in fleet])
        # A real night does not write all of this in the minute before.
        db.execute(text("CHECKPOINT"))
        return count_frames(db, source_id)


def _enqueue_detection(stack: Stack, fleet: Sequence[FleetBed]) -> None:
    """Spread evenly, as they are when beds have begun at different times."""
    every_s, now_us = stack.settings.survey_every_s, to_us(clock.now())
    with Session(stack.engine) as db, db.begin():
        for turn in range(_DETECTION_TURNS):
            ids = [bed.stream_id for bed in fleet[turn::_DETECTION_TURNS]]
            delay_s = every_s * (turn + 1) / _DETECTION_TURNS
            # So that each has a whole interval of signal to go through.
            last_us = now_us - round((every_s - delay_s) * SECOND_US)
            unseen = {"changed_from_us": last_us, "changed_to_us": now_us}
            db.execute(update(Stream).where(Stream.id.in_(ids)).values(unseen))
            enqueue(db, JobKind.DETECT_NIGHTS, ids, delay_s)


def _attach_viewers(
    api: Client, fleet: Sequence[FleetBed], cleanup: ExitStack
) -> dict[tuple[str, int], float]:
    """One viewer of all beds, and pages of some. Gives when the first got each epoch."""
    received_s: dict[tuple[str, int], float] = {}

    def watch(socket: ClientConnection, is_timed: bool) -> None:
        for message in socket:
            now_s = time.time()
            for epoch in json.loads(message)["epochs"] if is_timed else ():
                received_s[
                    epoch["patient_id"], to_us(datetime.fromisoformat(epoch["start_at"]))
                ] = now_s

    ids = [str(bed.patient_id) for bed in fleet]
    for patient_ids in (None, *(ids[page::_PAGES][:_BEDS_A_PAGE] for page in range(_PAGES))):
        socket = cleanup.enter_context(connect(api.live_url, proxy=None))
        socket.send(json.dumps({"token": api.token, "patient_ids": patient_ids, "after": 0}))
        threading.Thread(target=watch, args=(socket, patient_ids is None), daemon=True).start()
    return received_s


def _stream(
    radars: Radars, blocks: Sequence[wire.Block], starts_us: Sequence[int]
) -> dict[tuple[int, int], float]:
    """Gives when each epoch's last block was due: a late sender must not flatter the result."""
    due_s = {}
    messages = [wire.encode(block) for block in blocks]
    schedule = sorted(
        (at_us + block.end_us, radar, block.seq)
        for radar, at_us in enumerate(starts_us)
        for block in blocks
    )
    for end_us, radar, seq in schedule:
        radars.listen(0)
        while (wait_s := end_us / SECOND_US - time.time()) > 0:
            radars.listen(wait_s)
        radars.send(radar, seq, redated(messages[seq], starts_us[radar] + blocks[seq].start_us))
        if seq % _PER_EPOCH == _PER_EPOCH - 1:
            due_s[radar, end_us - EPOCH_S * SECOND_US] = end_us / SECOND_US
    return due_s


def _morning_s(stack: Stack, radars: Radars, last: wire.Block, starts_us: Sequence[int]) -> float:
    message, from_s = wire.encode(last), time.monotonic()
    for radar, start_us in enumerate(starts_us):
        radars.send(radar, last.seq, redated(message, start_us + last.start_us))
    radars.run_until(lambda: not radars.unacknowledged)
    with Session(stack.engine) as db:
        reported = select(func.count(Night.patient_id.distinct())).where(
            Night.revision.is_not(None)
        )
        wait_for(
            "the reports", lambda: db.scalar(reported) == len(starts_us), 60 + 3 * len(starts_us)
        )
    return round(time.monotonic() - from_s, 1)


def _processes(stack: Stack) -> dict[str, list[psutil.Process]]:
    children = {name: psutil.Process(stack.supervisor.pid(name)) for name in _CHILDREN}
    return {"load": [psutil.Process()]} | {
        name: [child, *child.children(recursive=True)] for name, child in children.items()
    }


def _cpu_s(stack: Stack) -> dict[str, float]:
    return {
        name: sum(sum(each.cpu_times()[:2]) for each in family)
        for name, family in _processes(stack).items()
    }


if __name__ == "__main__":
    main(__doc__, measure)
