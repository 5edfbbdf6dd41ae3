"""Messages decoded, committed and acknowledged, against a subscriber that does nothing.

Both drain the same backlog, which the broker queues for them while they stand still.
"""

import os
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from statistics import median
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from benchmarks._command import main
from benchmarks._load.clinic import BLOCK_S, Bed, add_beds
from benchmarks._load.signal import night_blocks, store_and_survey
from nightwave import clock, wire
from nightwave.clock import DAY_US, to_us
from nightwave.runtime.mqtt import BrokerAddress, connected, loop_until
from nightwave.store.blocks import count_frames
from nightwave_cli.smoke import temporary_stack
from nightwave_cli.stack.stack import Stack

_STORED_NIGHTS = 4


def measure(messages: int = 20_000, devices: int = 50, rounds: int = 5) -> dict[str, object]:
    each = max(1, messages // devices)
    with temporary_stack() as (stack, api):
        beds = add_beds(stack, api, devices + _STORED_NIGHTS, clock.now() - timedelta(days=9))
        bytes_per_sample = _bytes_per_sample(stack, beds[devices:])
        blocks = night_blocks(rounds * each * BLOCK_S, to_us(clock.now()) - 8 * DAY_US)
        with _paused(stack, "realtime"):
            rates = [
                _drain(stack, beds[:devices], blocks[at : at + each])
                for at in range(0, len(blocks), each)
            ]
        with Session(stack.engine) as db:
            stored = sum(count_frames(db, bed.stream_id) for bed in beds[:devices])
    return {
        "messages": each * devices,
        "devices": devices,
        "bare_per_s": round(median(bare for bare, _ in rates)),
        "ingest_per_s": round(median(ingest for _, ingest in rates)),
        "share_of_bare_subscriber": round(median(ingest / bare for bare, ingest in rates), 2),
        "samples_lost": devices * sum(len(block.values) for block in blocks) - stored,
        "stored_bytes_per_sample": round(bytes_per_sample, 2),
    }


def _bytes_per_sample(stack: Stack, beds: Sequence[Bed]) -> float:
    """On disk, with indexes, page overhead and what remembers the compacted blocks."""
    size = select(*(func.pg_total_relation_size(table) for table in ("chunks", "boots")))
    blocks = night_blocks(8 * 3600, to_us(clock.now()) - DAY_US, last=True)
    with Session(stack.engine) as db:
        empty = sum(db.execute(size).one())
        for bed in beds:
            store_and_survey(stack, bed.stream_id, blocks)
        samples = sum(count_frames(db, bed.stream_id) for bed in beds)
        return float(sum(db.execute(size).one()) - empty) / samples


def _drain(stack: Stack, beds: Sequence[Bed], blocks: Sequence[wire.Block]) -> tuple[float, float]:
    """Messages a second of the bare subscriber, and of ingest up to its last acknowledgement."""
    address, total = (
        BrokerAddress.parse(stack.settings.mqtt_url.get_secret_value()),
        len(beds) * len(blocks),
    )
    counts = {"subscribed": 0, "bare": 0, "acknowledged": 0}

    def count(name: str) -> Any:
        return lambda *_: counts.update({name: counts[name] + 1})

    def on_ack(_: Any, __: Any, message: Any) -> None:
        counts["acknowledged"] += len(wire.Ack.model_validate_json(message.payload).seqs)

    with connected(address) as nodes, connected(address) as bare:
        nodes.on_message, bare.on_message = on_ack, count("bare")
        nodes.on_subscribe = bare.on_subscribe = count("subscribed")
        nodes.subscribe([(wire.shard_filter(shard, "ack"), 0) for shard in range(wire.SHARDS)])
        loop_until(nodes, lambda: counts["subscribed"] == 1)
        bare.subscribe([(wire.shard_filter(shard, "data"), 1) for shard in range(wire.SHARDS)])
        loop_until(bare, lambda: counts["subscribed"] == 2)
        with _paused(stack, "ingest"):
            for message in map(wire.encode, blocks):
                # One at a time: paho's time grows with the square of its own queue.
                for bed in beds:
                    loop_until(
                        nodes, nodes.publish(bed.credentials.data_topic, message, 1).is_published
                    )
            began_s = time.perf_counter()
            loop_until(bare, lambda: counts["bare"] >= total, 120)
            bare_s = time.perf_counter() - began_s
        began_s = time.perf_counter()
        loop_until(nodes, lambda: counts["acknowledged"] >= total, 30)
        return total / bare_s, total / (time.perf_counter() - began_s)


@contextmanager
def _paused(stack: Stack, child: str) -> Iterator[None]:
    pid = stack.supervisor.pid(child)
    if pid is None:
        raise RuntimeError(f"{child} is not running")
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


if __name__ == "__main__":
    main(__doc__, measure)
