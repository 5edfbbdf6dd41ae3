"""Messages decoded, committed and acknowledged, against a subscriber that does nothing.

Both drain the same backlog of 5 s blocks, which the broker queues while they stand still. Both
take it at QoS 0; at QoS 1 the embedded broker would hold the bare one back, and flatter ingest.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import timedelta
from statistics import median

from sqlalchemy.orm import Session

from benchmarks._command import main
from benchmarks._load.clinic import BLOCK_S, RATE_HZ, FleetBed, add_beds, bytes_on_disk
from benchmarks._load.radars import Radars, allow_many_sockets
from benchmarks._load.signal import night_blocks, store_and_detect_nights
from nightwave import clock, wire
from nightwave.clock import DAY_US, to_us
from nightwave.wire.binary import Precision
from nightwave_cli.smoke import temporary_stack
from nightwave_cli.stack.stack import Stack
from nightwave_platform.runtime.mqtt import BrokerAddress, connected, loop_until
from nightwave_platform.store.signal.blocks import count_frames

_STORED_NIGHTS = 4
_NIGHT_S = 8 * 3600
_PATIENCE_S = 60


def measure(messages: int = 10_000, devices: int = 50, rounds: int = 7) -> dict[str, object]:
    allow_many_sockets()
    each = max(1, messages // devices)
    with temporary_stack() as (stack, api):
        beds = add_beds(stack, api, devices + 2 * _STORED_NIGHTS, clock.now() - timedelta(days=9))
        senders, others = beds[:devices], beds[devices:]
        sizes = {
            "stored_bytes_per_sample": _bytes_per_sample(stack, others[::2], "int16"),
            "stored_bytes_per_float32_sample": _bytes_per_sample(stack, others[1::2], "float32"),
        }
        blocks = night_blocks(rounds * each * BLOCK_S, to_us(clock.now()) - 8 * DAY_US)
        # Realtime would stage the backlog on the same two cores.
        with (
            stack.supervisor.suspended("realtime"),
            closing(Radars([bed.credentials for bed in senders], _PATIENCE_S)) as radars,
        ):
            rates = [
                _drain(stack, radars, blocks[first : first + each])
                for first in range(0, len(blocks), each)
            ]
        with Session(stack.engine) as db:
            stored = sum(count_frames(db, bed.stream_id) for bed in senders)
    return {
        "messages": each * devices,
        "devices": devices,
        "bare_per_s": round(median(bare for bare, _ in rates)),
        "ingest_per_s": round(median(ingest for _, ingest in rates)),
        "share_of_bare_subscriber": round(median(ingest / bare for bare, ingest in rates), 2),
        "samples_lost": devices * len(blocks) * BLOCK_S * RATE_HZ - stored,
        **sizes,
    }


def _bytes_per_sample(stack: Stack, beds: Sequence[FleetBed], precision: Precision) -> float:
    """With the table that remembers which blocks were compacted."""
    blocks = night_blocks(_NIGHT_S, to_us(clock.now()) - DAY_US, last=True)
    with Session(stack.engine) as db:
        before = bytes_on_disk(db, "chunks", "boots")
        for bed in beds:
            store_and_detect_nights(stack, bed.stream_id, blocks, precision)
        samples = sum(count_frames(db, bed.stream_id) for bed in beds)
        return round((bytes_on_disk(db, "chunks", "boots") - before) / samples, 2)


def _drain(stack: Stack, radars: Radars, blocks: Sequence[wire.Block]) -> tuple[float, float]:
    """Messages a second of the bare subscriber, and of ingest up to its last acknowledgement."""
    total = len(radars) * len(blocks)
    with stack.supervisor.suspended("ingest"), _bare_subscriber(stack) as drain_s:
        for block in blocks:
            message = wire.encode(block)
            for radar in range(len(radars)):
                radars.send(radar, block.seq, message)
            radars.run_until(lambda: not radars.unpublished, _PATIENCE_S)
        bare_s = drain_s(total)
    began_s = time.perf_counter()
    radars.run_until(lambda: not radars.unacknowledged, _PATIENCE_S)
    return total / bare_s, total / (time.perf_counter() - began_s)


@contextmanager
def _bare_subscriber(stack: Stack) -> Iterator[Callable[[int], float]]:
    """Gives a function that receives so many messages, and says how long that took."""
    received: list[None] = []
    subscribed: list[None] = []

    def drain_s(total: int) -> float:
        began_s = time.perf_counter()
        while len(received) < total:
            if client.loop() or time.perf_counter() - began_s > _PATIENCE_S:
                raise ConnectionError("the broker did not deliver the backlog")
        return time.perf_counter() - began_s

    with connected(BrokerAddress.parse(stack.settings.mqtt_url.get_secret_value())) as client:
        client.on_message = lambda *_: received.append(None)
        client.on_subscribe = lambda *_: subscribed.append(None)
        client.subscribe([(wire.shard_filter(shard, "data"), 0) for shard in range(wire.SHARDS)])
        loop_until(client, lambda: subscribed)
        yield drain_s


if __name__ == "__main__":
    main(__doc__, measure)
