"""Laying blocks on an even time grid."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from nightwave.clock import MINUTE_US, SECOND_US, from_us, to_us
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Position, Presence, Samples, Signal
from nightwave.wire.block import Block

# Jitter in the start times opens slits between blocks; anything longer is a real gap.
_SLIT_S = 0.25
_JITTER_US = 2 * SECOND_US
# The order in which kinds are chosen as a bed's breathing, best first.
_PREFERENCE = (
    Kind.LOCATION,
    Kind.DISPLACEMENT,
    Kind.FMCW,
    Kind.IQ_BINS,
    Kind.IQ,
    Kind.CHEST,
    Kind.ABDOMEN,
    Kind.AIRFLOW,
    Kind.SPO2,
    Kind.PULSE,
    Kind.POSITION,
    Kind.PRESENCE,
)
# A kind that covers this share of the best-covered kind's time is as good as that one.
_ENOUGH_COVER = 0.8
# A signal is laid out at its own rate if that takes at most this many samples, or this many times
# the samples that were sent. A day at 24 Hz always fits.
_SMALL_SIGNAL = 2**21
_MOST_GROWTH = 4
_LABELS = {Kind.SPO2: "SpO2", Kind.DISPLACEMENT: "Breathing"}


class Layout(NamedTuple):
    """The kind, shape and rate of a grid of frames."""

    kind: Kind
    frame_shape: tuple[int, ...]
    rate_hz: float

    def holds(self, block: Block) -> bool:
        return block.kind is self.kind and block.values.shape[1:] == self.frame_shape


def usual_layout(blocks: Iterable[Block]) -> Layout:
    """The layout of the blocks' main breathing signal, or of another if they hold no breathing.

    Of kinds that cover about the same time the same one is always chosen, so that the choice
    does not flicker with the lengths of their blocks.
    """
    covered_us: Counter[Layout] = Counter()
    for block in blocks:
        layout = Layout(block.kind, block.values.shape[1:], block.rate_hz)
        covered_us[layout] += block.end_us - block.start_us
    has_breathing = any(layout.kind.shows_breathing for layout in covered_us)
    # A drifting clock gives each block its own rate, so the shape is settled first.
    shapes_us: Counter[tuple[Kind, tuple[int, ...]]] = Counter()
    for layout, time_us in covered_us.items():
        if layout.kind.shows_breathing == has_breathing:
            shapes_us[layout.kind, layout.frame_shape] += time_us
    enough_us = _ENOUGH_COVER * max(shapes_us.values())
    shape = min(
        (shape for shape, time_us in shapes_us.items() if time_us >= enough_us),
        key=lambda shape: (_PREFERENCE.index(shape[0]), -shapes_us[shape], shape[1]),
    )
    by_rate = sorted(layout for layout in covered_us if (layout.kind, layout.frame_shape) == shape)
    so_far_us = np.cumsum([covered_us[layout] for layout in by_rate])
    return by_rate[int(np.searchsorted(so_far_us, so_far_us[-1] / 2))]


def assemble(blocks: Sequence[Block], layout: Layout, start_us: int, n_frames: int) -> Frames:
    """Lay blocks, in any order, on `n_frames` from `start_us`; NaN where none fits the layout."""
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


def assemble_signals(blocks: Iterable[Block], start_us: int, end_us: int) -> list[Signal]:
    """A signal for each kind but raw radar and presence, from its first sample to its last.

    Onsets count from `start_us`. A fast signal that is mostly gap is averaged down to a lower
    rate, so that memory follows the samples and not the span.
    """
    by_kind = defaultdict(list)
    for block in blocks:
        is_signal = not block.kind.is_radar and block.kind is not Kind.PRESENCE
        if is_signal and block.start_us < end_us and block.end_us > start_us:
            by_kind[block.kind].append(block)
    found = (_laid_out(by_kind[kind], start_us, end_us) for kind in _PREFERENCE if kind in by_kind)
    return [_signal(frames, start_us) for frames in found if frames is not None]


def assemble_presence(blocks: Iterable[Block], start_us: int, end_us: int) -> Presence | None:
    """The presence flags in the span, with their onset counted from `start_us`; None if none."""
    own = [
        b for b in blocks if b.kind is Kind.PRESENCE and b.start_us < end_us and b.end_us > start_us
    ]
    if not own:
        return None
    # Flags hold until the next, so one that began before the span still counts.
    first_us = min(block.start_us for block in own)
    if (frames := _laid_out(own, first_us, end_us)) is None:
        return None
    return Presence(frames.values, frames.rate_hz, (first_us - start_us) / SECOND_US)


def runs(blocks: Iterable[Block], longest_gap_us: int = MINUTE_US) -> list[list[Block]]:
    """The blocks in order of time, split wherever a gap is long.

    A gap is also long if it would make the run mostly gap, which bounds the memory of its frames.
    """
    found: list[list[Block]] = []
    reach_us = covered_us = 0
    for block in sorted(blocks, key=lambda block: block.start_us):
        covered_us += block.end_us - block.start_us
        if (
            not found
            or block.start_us - reach_us > longest_gap_us
            or block.end_us - found[-1][0].start_us > _MOST_GROWTH * covered_us
        ):
            found.append([])
            covered_us = block.end_us - block.start_us
        found[-1].append(block)
        reach_us = max(reach_us, block.end_us)
    return found


def overlap_s(blocks: Iterable[Block]) -> float:
    """For how long two blocks of one kind claim the same time, in the worst kind."""
    total_us: Counter[Kind] = Counter()
    furthest: dict[Kind, Block] = {}
    for block in sorted(blocks, key=lambda block: block.start_us):
        before = furthest.setdefault(block.kind, block)
        if before is block:
            continue
        shared_us = min(before.end_us, block.end_us) - block.start_us
        if shared_us > (_JITTER_US if block.boot == before.boot else 0):
            total_us[block.kind] += shared_us
        if block.end_us > before.end_us:
            furthest[block.kind] = block
    return max(total_us.values(), default=0) / SECOND_US


def _laid_out(blocks: Sequence[Block], start_us: int, end_us: int) -> Frames | None:
    """Blocks of one kind, from their first sample in the span to their last; None if none is."""
    *_, rate_hz = layout = usual_layout(blocks)
    first_us = min(block.start_us for block in blocks)
    skipped = math.ceil(max(0, start_us - first_us) * rate_hz / SECOND_US - 1e-3)
    first_us += round(skipped * SECOND_US / rate_hz)
    span_s = max(0, min(end_us, max(block.end_us for block in blocks)) - first_us) / SECOND_US
    most = max(_SMALL_SIGNAL, _MOST_GROWTH * sum(len(block.values) for block in blocks))
    if span_s * rate_hz > most:
        rate_hz = min(rate_hz, max(1, math.floor(most / span_s)))
    count = round(span_s * rate_hz)
    return assemble(blocks, layout._replace(rate_hz=rate_hz), first_us, count) if count else None


def _signal(frames: Frames, start_us: int) -> Signal:
    kind, values = frames.kind, frames.values
    assert frames.start is not None
    if kind is Kind.POSITION:
        codes = np.rint(values)
        values = np.where(np.isin(codes, list(Position)), codes, np.float32("nan"))
    label = _LABELS.get(kind, kind.value.capitalize())
    onset_s = max(0, to_us(frames.start) - start_us) / SECOND_US
    return Signal(kind.signal_kind, values, frames.rate_hz, label, kind.sensor, onset_s)


def _in_painting_order(blocks: Sequence[Block]) -> list[Block]:
    """The blocks boot by boot, so that where two boots overlap the later one wins throughout."""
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
    if block.kind.is_breathing and 4 * wanted <= count:
        # Means, because picking samples would fold hum into the breathing band.
        edges = np.arange(wanted + 1) * count // wanted
        sums = np.add.reduceat(block.values, edges[:-1], dtype=np.float64)
        return np.asarray(sums / np.diff(edges), np.float32)
    if block.kind.is_breathing:
        return np.asarray(np.interp(positions, np.arange(count), block.values), np.float32)
    # Between two radar frames, two positions or a reading and its error code lies no measurement.
    nearest: Samples = block.values[np.minimum(np.rint(positions).astype(int), count - 1)]
    return nearest
