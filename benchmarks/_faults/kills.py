"""Nights streamed twice through one stack: undisturbed, and while its processes are killed."""

import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import psutil
from sqlalchemy import select, text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from benchmarks._faults import ward
from nightwave.errors import NightwaveError
from nightwave.formats import read_signal
from nightwave.signal.recording import Recording, Samples
from nightwave.sleep.hypnogram import whole_epochs
from nightwave_cli.client import Client, wait_for
from nightwave_cli.output import err, progress
from nightwave_cli.smoke import detection_is_done
from nightwave_cli.stack.stack import Stack
from nightwave_cli.stack.supervisor import Supervisor
from nightwave_node.outbox import Outbox
from nightwave_node.replay import replay
from nightwave_node.uplink import Uplink
from nightwave_platform.store.database import Lock
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.tables import Job

# A worker is one process of the pool; inference is the whole service.
VICTIMS = (
    "node",
    "broker",
    "ingest",
    "realtime",
    "redis",
    "postgres",
    "api",
    "worker",
    "inference",
)

_NIGHT = "night.npy"
# Long enough that the last kill still finds a night streaming.
_STREAM_PER_KILL_S = 10
_TASK_WAIT_S = 20
_PATIENCE_S = 300
_JOB_RUNNING = text(
    f"SELECT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND classid = {Lock.JOB:d})"
)


class KillPlan(NamedTuple):
    kills: int
    victims: Sequence[str]
    longest_pause_s: float


class _Node:
    """`nightwave node replay`, on an outbox that outlives it."""

    def __init__(self, folder: Path, bed: ward.AssignedDevice, speed: float) -> None:
        (folder / "device.json").write_text(bed.credentials.model_dump_json())
        self._folder, self._speed = folder, speed
        self._start()

    @property
    def running(self) -> bool:
        if self._process.poll():
            raise NightwaveError(f"a node gave up: {(self._folder / 'log').read_text()[-300:]}")
        return self._process.returncode is None

    def kill(self) -> None:
        self.stop()
        self._start()

    def hurry(self) -> None:
        if self.running:
            self._speed *= 100
            self.kill()

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    def _start(self) -> None:
        command = [sys.executable, "-m", "nightwave_cli", "node", "replay", _NIGHT]
        command += ["--credentials=device.json", "--outbox=outbox", f"--rate={ward.RATE_HZ}"]
        command += [f"--start={ward.EVENING.isoformat()}", f"--speed={self._speed}"]
        with (self._folder / "log").open("ab") as log:
            self._process = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)


def measure_kills(
    stack: Stack,
    api: Client,
    broker: Supervisor,
    plan: KillPlan,
    *,
    beds: int,
    hours: float,
    seed: int,
) -> dict[str, Any]:
    """Compare what is stored and reported under kills with the same nights undisturbed."""
    chance = random.Random(seed)
    calm, shaken = ([ward.AssignedDevice.new(api) for _ in range(beds)] for _ in range(2))
    with TemporaryDirectory() as folder, ExitStack() as cleanup:
        nights = [
            _saved(Path(folder) / str(number), ward.simulated(seed + number, 3600 * hours * share))
            for number, share in enumerate(np.linspace(1, 0.5, beds))
        ]
        with progress("Streaming undisturbed", beds) as advance:
            for number, (bed, values) in enumerate(zip(calm, nights, strict=True)):
                with (
                    Outbox(Path(folder) / f"calm-{number}") as outbox,
                    Uplink(bed.credentials, outbox) as uplink,
                ):
                    replay(Recording(values, ward.RATE_HZ), uplink, start=ward.EVENING)
                advance(number + 1)
            wait_for("the undisturbed reports", lambda: _at_rest(stack), _PATIENCE_S)
        expected = [ward.reports(api, bed) for bed in calm]
        if not all(each and all(each) for each in expected):
            raise NightwaveError("an undisturbed night has no report")

        nodes = []
        for number, (bed, share) in enumerate(zip(shaken, np.linspace(1, 0.1, beds), strict=True)):
            # The nights end one after another, so that kills also fall on reports being made.
            speed = len(nights[number]) / ward.RATE_HZ / (share * plan.kills * _STREAM_PER_KILL_S)
            nodes.append(_Node(Path(folder) / str(number), bed, speed))
            cleanup.callback(nodes[-1].stop)
        wait_for("the first epoch", lambda: ward.live_epochs(stack, shaken[0]), _PATIENCE_S)
        results = _kill_at_random(stack, broker, nodes, plan, chance)

        def epochs_missing() -> int:
            return sum(
                whole_epochs(len(values) / ward.RATE_HZ) - ward.live_epochs(stack, bed)
                for bed, values in zip(shaken, nights, strict=True)
            )

        with progress("Recovering"):
            stack.supervisor.await_ready()
            for node in nodes:
                node.hurry()
            # What does not come in time is counted as missing.
            _happens(lambda: not any(node.running for node in nodes), _PATIENCE_S)
            _happens(lambda: _at_rest(stack) and not epochs_missing(), _PATIENCE_S)

    tallies = [ward.tally(stack, *pair) for pair in zip(shaken, nights, strict=True)]
    found = [list(filter(None, ward.reports(api, bed))) for bed in shaken]
    pairs = list(zip(expected, found, strict=True))
    for number, (wanted, got) in enumerate(pairs):
        for difference in _differences(wanted, got, f"bed {number}"):
            err.print(difference, soft_wrap=True)
    return results | {
        "beds": beds,
        "samples_sent": sum(map(len, nights)),
        "samples_lost": sum(each.lost for each in tallies),
        "samples_duplicated": sum(each.duplicated for each in tallies),
        "reports_expected": sum(map(len, expected)),
        "reports_missing": sum(max(0, len(wanted) - len(got)) for wanted, got in pairs),
        "reports_different": sum(each not in wanted for wanted, got in pairs for each in got),
        "live_epochs_missing": epochs_missing(),
    }


def _differences(wanted: Any, got: Any, place: str) -> list[str]:
    """Where two reports differ; in a list, only the first place."""
    if wanted == got:
        return []
    if isinstance(wanted, dict) and isinstance(got, dict):
        return [d for key in wanted for d in _differences(wanted[key], got[key], f"{place}.{key}")]
    if isinstance(wanted, list) and isinstance(got, list) and len(wanted) == len(got):
        index = next(index for index, each in enumerate(wanted) if each != got[index])
        return _differences(wanted[index], got[index], f"{place}[{index}]")
    return [f"{place} is {got!s:.80}, not {wanted!s:.80}"]


def _saved(folder: Path, values: Samples) -> Samples:
    """The samples as a node will read them from their file."""
    folder.mkdir()
    np.save(folder / _NIGHT, values)
    return read_signal(folder / _NIGHT, rate_hz=ward.RATE_HZ).values


def _kill_at_random(
    stack: Stack, broker: Supervisor, nodes: Sequence[_Node], plan: KillPlan, chance: random.Random
) -> dict[str, Any]:
    """Kill each kind of victim in turn, in a random order. Only the victim need have recovered."""
    killed: Counter[str] = Counter()
    while_streaming = mid_task = 0
    turns: list[str] = []
    with progress("Killing", plan.kills) as advance:
        while killed.total() < plan.kills:
            turns = turns or chance.sample(plan.victims, len(plan.victims))
            victim = turns.pop()
            name = "inference" if victim == "worker" else victim
            time.sleep(chance.uniform(0, plan.longest_pause_s))
            supervisor = broker if name == "broker" else stack.supervisor
            if victim != "node":
                supervisor.await_ready(name)
            busy = name == "inference" and _happens(lambda: _in_a_task(stack), _TASK_WAIT_S)
            streaming = [node for node in nodes if node.running]
            if victim == "node":
                chance.choice(streaming or nodes).kill()
            elif not _kill(supervisor.pid(name), only_children=victim == "worker"):
                turns.append(victim)
                continue
            killed[victim] += 1
            while_streaming += bool(streaming)
            mid_task += busy
            advance(killed.total())
    return {
        "kills": killed.total(),
        "kills_by_victim": dict(sorted(killed.items())),
        "kills_while_streaming": while_streaming,
        "workers_killed_mid_task": mid_task,
    }


def _kill(pid: int | None, *, only_children: bool) -> bool:
    if pid is None:
        return False
    pids = [child.pid for child in psutil.Process(pid).children()] if only_children else [pid]
    for each in pids:
        ward.kill_family(each)
    return bool(pids)


def _happens(look: Callable[[], bool], within_s: float) -> bool:
    deadline_s = time.monotonic() + within_s
    while not look():
        if time.monotonic() > deadline_s:
            return False
        time.sleep(0.02)
    return True


def _in_a_task(stack: Stack) -> bool:
    with suppress(DBAPIError), stack.engine.connect() as connection:
        return bool(connection.scalar(_JOB_RUNNING))
    return False


def _at_rest(stack: Stack) -> bool:
    queued = select(Job.subject).where(
        Job.kind.in_([JobKind.DETECT_NIGHTS, JobKind.ANALYZE]), ~Job.failed
    )
    with Session(stack.engine) as session:
        return detection_is_done(session) and session.scalar(queued.limit(1)) is None
