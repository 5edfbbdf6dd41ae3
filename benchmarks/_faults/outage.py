"""Memory while every node empties its outbox at once, after a short outage and a long one."""

import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from benchmarks._faults import ward
from nightwave import wire
from nightwave.clock import SECOND_US, to_us
from nightwave.errors import NightwaveError
from nightwave.signal.frames import Kind
from nightwave.signal.recording import Samples
from nightwave_cli.client import Client
from nightwave_cli.output import progress
from nightwave_cli.stack.stack import Stack
from nightwave_cli.stack.supervisor import Supervisor
from nightwave_node.outbox import Outbox
from nightwave_node.uplink import Uplink

_WATCHED = ("broker", "ingest", "realtime", "inference", "redis")
_BLOCK_S = 5
_SHORTER = 8
_PATIENCE_S = 900


def measure(
    stack: Stack, api: Client, broker: Supervisor, *, beds: int, hours: float, seed: int
) -> dict[str, Any]:
    values = ward.simulated(seed, hours * 3600)
    short_mb, _, _ = _resend(stack, api, broker, beds, values[: len(values) // _SHORTER])
    long_mb, took_s, lost = _resend(stack, api, broker, beds, values)
    return {
        "outage_beds": beds,
        "outage_hours": hours,
        "outage_resend_s": round(took_s, 1),
        "outage_samples_lost": lost,
        "outage_peak_mb": long_mb,
        "eighth_of_outage_peak_mb": short_mb,
        "outage_memory_ratio": round(sum(long_mb.values()) / sum(short_mb.values()), 2),
    }


def _resend(
    stack: Stack, api: Client, broker: Supervisor, count: int, values: Samples
) -> tuple[dict[str, int], float, int]:
    size = _BLOCK_S * ward.RATE_HZ
    blocks = [
        wire.Block(
            boot=1,
            seq=seq,
            start_us=to_us(ward.EVENING) + seq * _BLOCK_S * SECOND_US,
            rate_hz=ward.RATE_HZ,
            kind=Kind.DISPLACEMENT,
            values=values[first : first + size],
        )
        for seq, first in enumerate(range(0, len(values), size))
    ]
    beds = [ward.AssignedDevice.new(api) for _ in range(count)]
    peak_mb = dict.fromkeys(_WATCHED, 0)
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(TemporaryDirectory()))
        advance = cleanup.enter_context(progress("Resending", count * len(blocks)))
        outboxes = [cleanup.enter_context(Outbox(folder / str(n))) for n in range(count)]
        for outbox in outboxes:
            outbox.put(blocks)
        began_s = time.monotonic()
        for bed, outbox in zip(beds, outboxes, strict=True):
            cleanup.enter_context(Uplink(bed.credentials, outbox))
        while left := sum(map(len, outboxes)):
            if time.monotonic() - began_s > _PATIENCE_S:
                raise NightwaveError(f"{left} blocks were never acknowledged")
            advance(count * len(blocks) - left)
            for name in peak_mb:
                pid = (broker if name == "broker" else stack.supervisor).pid(name)
                peak_mb[name] = max(peak_mb[name], _resident_mb(pid))
            time.sleep(0.2)
        took_s = time.monotonic() - began_s
    return peak_mb, took_s, sum(ward.tally(stack, bed, values).lost for bed in beds)


def _resident_mb(pid: int | None) -> int:
    """The memory of a family's largest process: a pool shares most of its parent's."""
    if pid is not None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(pid)
            return max(each.memory_info().rss for each in [parent, *parent.children()]) // 10**6
    return 0
