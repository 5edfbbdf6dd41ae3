"""Laying blocks on one even time grid."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from nightwave.clock import SECOND_US, from_us
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Samples
from nightwave.wire.block import Block

# Jitter in the start times opens slits between blocks; anything longer is a real gap.
_SLIT_S = 0.25


class Layout(NamedTuple):
    kind: Kind
    frame_shape: tuple[int, ...]
    rate_hz: float

    def holds(self, block: Block) -> bool:
        return block.kind is self.kind and block.values.shape[1:] == self.frame_shape


def usual_layout(blocks: Iterable[Block]) -> Layout:
    """The layout that covers most time."""
    covered_us: Counter[Layout] = Counter()
    for block in blocks:
        layout = Layout(block.kind, block.values.shape[1:], block.rate_hz)
        covered_us[layout] += block.end_us - block.start_us
    # A drifting clock gives each block its own rate, so the shape is settled first.
    shapes_us: Counter[tuple[Kind, tuple[int, ...]]] = Counter()
    for layout, time_us in covered_us.items():
        shapes_us[layout.kind, layout.frame_shape] += time_us
    shape = max(sorted(shapes_us), key=shapes_us.__getitem__)
    by_rate = sorted(layout for layout in covered_us if (layout.kind, layout.frame_shape) == shape)
    so_far_us = np.cumsum([covered_us[layout] for layout in by_rate])
    return by_rate[int(np.searchsorted(so_far_us, so_far_us[-1] / 2))]


def assemble(blocks: Sequence[Block], layout: Layout, start_us: int, n_frames: int) -> Frames:
    """`n_frames` from `start_us`, NaN where no block fits. The blocks may be in any order."""
    values = np.full((n_frames, *layout.frame_shape), np.nan, np.float32)
    slit = max(1, round(_SLIT_S * layout.rate_hz))
    previous_stop = None
    for block in _in_painting_order([block for block in blocks if layout.holds(block)]):
        offset = (block.start_us - start_us) * layout.rate_hz / SECOND_US
        first = math.floor(offset + 0.5)
        frames = _at_rate(block, layout.rate_hz)
        if previous_stop is not None and 0 < first - previous_stop <= slit:
            values[max(previous_stop, 0) : max(first, 0)] = frames[0]
        low, high = max(first, 0), min(first + len(frames), n_frames)
        if low < high:
            values[low:high] = frames[low - first : high - first]
        previous_stop = first + len(frames)
    return Frames(layout.kind, values, layout.rate_hz, from_us(start_us))


def overlap_s(blocks: Iterable[Block]) -> float:
    """For how long different boots claim the same time."""
    total_us, reach_us, boot = 0, 0, None
    for block in sorted(blocks, key=lambda block: block.start_us):
        if block.boot != boot:
            total_us += max(0, min(reach_us, block.end_us) - block.start_us)
        if block.end_us > reach_us:
            reach_us, boot = block.end_us, block.boot
    return total_us / SECOND_US


def _in_painting_order(blocks: Sequence[Block]) -> list[Block]:
    """Boot by boot, so that where two overlap the later one wins whole, not block about."""
    began_us: dict[int, int] = {}
    for block in blocks:
        began_us[block.boot] = min(block.start_us, began_us.get(block.boot, block.start_us))
    return sorted(blocks, key=lambda b: (began_us[b.boot], b.boot, b.start_us, b.seq))


def _at_rate(block: Block, rate_hz: float) -> Samples:
    count = len(block.values)
    wanted = max(1, round(count * rate_hz / block.rate_hz))
    if wanted == count:
        return block.values
    positions = np.arange(wanted) * (block.rate_hz / rate_hz)
    if block.kind.is_breathing:
        return np.asarray(np.interp(positions, np.arange(count), block.values), np.float32)
    # Between two radar frames lies no frame that the radar could have measured.
    nearest: Samples = block.values[np.minimum(np.rint(positions).astype(int), count - 1)]
    return nearest
