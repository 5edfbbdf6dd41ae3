"""One simulated night, as the blocks that a 20 Hz radar sends."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy.orm import Session

from benchmarks._load.clinic import BLOCK_S, RATE_HZ
from nightwave import wire
from nightwave.signal.recording import Recording, Sensor
from nightwave.wire.binary import Precision, verify
from nightwave.wire.cutting import as_frames, cut
from nightwave_cli.client import wait_for
from nightwave_cli.smoke import detection_is_done
from nightwave_cli.stack.stack import Stack
from nightwave_lab.simulator import Profile, simulate_night
from nightwave_platform.store.signal.blocks import Arrival, store_blocks


def simulated_night(duration_s: float, rate_hz: float = RATE_HZ) -> Recording:
    return simulate_night(
        1, Profile(ahi=10), duration_s=duration_s, rate_hz=rate_hz, sensor=Sensor.RADAR
    ).recording


def night_blocks(duration_s: float, start_us: int, *, last: bool = False) -> list[wire.Block]:
    frames = as_frames(simulated_night(duration_s))
    return list(cut(frames, 1, start_us, BLOCK_S * RATE_HZ, last=last))


def store_and_detect_nights(
    stack: Stack,
    stream_id: int,
    blocks: Sequence[wire.Block],
    precision: Precision = "int16",
) -> None:
    # Arrival times scatter, and take more room for it.
    delays_us = np.random.default_rng(0).integers(5_000, 200_000, len(blocks)).tolist()
    arrivals = [
        Arrival(stream_id, verify(wire.encode(block, precision)), block.end_us + delay_us)
        for block, delay_us in zip(blocks, delays_us, strict=True)
    ]
    with Session(stack.engine) as db:
        store_blocks(db, arrivals, 0)
        db.commit()
        wait_for("the search for nights", lambda: detection_is_done(db))
