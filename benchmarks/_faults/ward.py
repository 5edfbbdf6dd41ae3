"""Beds, replicas, and what a stack has made of them."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple
from uuid import UUID

import httpx
import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave.clock import DAY_US, SECOND_US, to_us
from nightwave.signal.recording import Samples
from nightwave_cli.client import Client, wait_for
from nightwave_cli.stack.stack import Stack, service
from nightwave_lab.simulator import simulate_night
from nightwave_platform.store.signal.blocks import Span, load_blocks
from nightwave_platform.store.signal.chunk_format import decoded
from nightwave_platform.store.tables import LiveEpochRow, Stream

RATE_HZ = 5
EVENING = datetime(2025, 1, 10, 22, 0, tzinfo=UTC)
# The waits of a stack, shortened so that a night takes seconds.
HURRIED = {"survey_every_s": 2, "night_settle_s": 4, "requests_per_min": 100_000}


@dataclass(frozen=True)
class AssignedDevice:
    patient_id: str
    credentials: wire.Credentials

    @classmethod
    def new(cls, api: Client) -> "AssignedDevice":
        patient_id = api.post("/patients", name="Simulated patient", simulated=True)["id"]
        return cls(patient_id, api.new_bed(patient_id, "Simulated bed", EVENING))

    @property
    def shard(self) -> int:
        return UUID(self.credentials.device_id).int % wire.SHARDS


class Tally(NamedTuple):
    lost: int
    duplicated: int


class Replica(NamedTuple):
    process: "subprocess.Popen[bytes]"
    ops_port: int
    # Of its API, if it is one.
    url: str


def simulated(seed: int, duration_s: float) -> Samples:
    return simulate_night(seed, duration_s=duration_s, rate_hz=RATE_HZ).recording.values


def beds_of_both_replicas(api: Client) -> list[AssignedDevice]:
    """Of two replicas, one has the even shards and the other the odd."""
    beds: dict[int, AssignedDevice] = {}
    while len(beds) < 2:
        bed = AssignedDevice.new(api)
        beds[bed.shard % 2] = bed
    return list(beds.values())


def tally(stack: Stack, bed: AssignedDevice, sent: Samples) -> Tally:
    """A sample is lost unless its very value is stored at its time; any other is a duplicate."""
    start_us = to_us(EVENING)
    with Session(stack.engine) as session:
        own = select(Stream.id).where(Stream.device_id == UUID(bed.credentials.device_id))
        span = Span(session.execute(own).scalar_one(), start_us - DAY_US, start_us + 2 * DAY_US)
        (stored,) = load_blocks(session, [span])
    found, total = np.zeros(len(sent), bool), 0
    for block in decoded(stored):
        total += len(block.values)
        first = round((block.start_us - start_us) * RATE_HZ / SECOND_US)
        place = slice(first, first + len(block.values))
        if first >= 0 and len(sent[place]) == len(block.values):
            both_missing = np.isnan(sent[place]) & np.isnan(block.values)
            found[place] |= (sent[place] == block.values) | both_missing
    return Tally(int((~found).sum()), total - int(found.sum()))


def live_epochs(stack: Stack, bed: AssignedDevice) -> int:
    with Session(stack.engine) as session:
        own = select(func.count()).where(LiveEpochRow.patient_id == UUID(bed.patient_id))
        return session.execute(own).scalar_one()


def reports(api: Client, bed: AssignedDevice) -> list[dict[str, Any] | None]:
    """The bed's nights with their current reports; None for one that is not ready."""
    return [
        {
            **{key: night[key] for key in ("date", "starts_at", "ends_at", "is_main")},
            "report": api.get(f"/nights/{night['id']}/report"),
        }
        if night["status"] == "ready"
        else None
        for night in api.get(f"/patients/{bed.patient_id}/nights")["items"]
    ]


def metrics(ops_port: int) -> dict[str, float]:
    """By sample name, with the values of its labels after colons."""
    text = httpx.get(f"http://127.0.0.1:{ops_port}/metrics", trust_env=False, timeout=60).text
    return {
        ":".join([sample.name, *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def await_shards(ops_port: int, count: int) -> None:
    wait_for(f"{count} shards", lambda: metrics(ops_port)["nightwave_shards_owned"] == count)


def kill_family(pid: int) -> None:
    """With its children, as when their machine fails."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()


@contextmanager
def replicas(stack: Stack, *kinds: str) -> Iterator[dict[str, Replica]]:
    """One more of each of these services, ready. Nobody restarts them."""
    started: dict[str, Replica] = {}
    try:
        waits = []
        for kind in kinds:
            port = stack.state.take_port(f"second-{kind}", "127.0.0.1")
            ops_port = stack.state.take_port(f"second-{kind}-ops", "127.0.0.1")
            child = service(kind, {**stack.env, "NIGHTWAVE_PORT": str(port)}, ops_port)
            process = subprocess.Popen(child.command, env=child.env, stdout=subprocess.DEVNULL)
            started[kind] = Replica(process, ops_port, f"http://127.0.0.1:{port}")
            waits.append(child)
        for child in waits:
            wait_for(f"a second {child.name}", child.is_ready, 180)
        yield started
    finally:
        for replica in started.values():
            if replica.process.poll() is None:
                kill_family(replica.process.pid)
            replica.process.wait()
