"""The breathing in stored raw radar, worked out in pieces so that memory stays bounded."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nightwave.beds import Site, breathing
from nightwave.clock import MINUTE_US, SECOND_US, from_us, to_us
from nightwave.signal.frames import Kind
from nightwave.signal.recording import Recording, Sensor
from nightwave.wire import Block
from nightwave.wire.assembly import Layout, assemble, runs, usual_layout

# A night of raw radar can be gigabytes; it is demodulated in pieces of about this many values.
_MOST_VALUES = 24_000_000
_LONGEST_GAP_US = 10 * MINUTE_US
# Breathing that is mostly gap is averaged down until it has no more samples than this, or than
# `_MOST_GROWTH` times those that were sent.
_SMALL_SIGNAL = 2**21
_MOST_GROWTH = 4


class RadarBreathing:
    """Takes the raw radar blocks of a span in order of time, and gives their breathing."""

    def __init__(self, start_us: int, end_us: int, site: Site | None) -> None:
        self._start_us, self._end_us, self._site = start_us, end_us, site
        self._layout: Layout | None = None
        self._waiting: list[Block] = []
        self._pieces: list[Recording] = []
        self._warnings: dict[str, None] = {}

    def add(self, blocks: Sequence[Block]) -> None:
        self._waiting += blocks
        if sum(block.values.size for block in self._waiting) >= _MOST_VALUES:
            self._demodulate()

    def result(self) -> Recording | None:
        """From the first frame in the span to the last, with NaN where none came."""
        self._demodulate()
        if not self._pieces:
            return None
        rate_hz = self._pieces[0].rate_hz
        origin_us = min(_start_us(piece) for piece in self._pieces)
        firsts = [round((_start_us(p) - origin_us) * rate_hz / SECOND_US) for p in self._pieces]
        lengths = [len(piece.values) for piece in self._pieces]
        total = max(map(sum, zip(firsts, lengths, strict=True)))
        step = math.ceil(total / max(_SMALL_SIGNAL, _MOST_GROWTH * sum(lengths)))
        values = np.full(math.ceil(total / step), np.nan, np.float32)
        present, moving = np.zeros((2, len(values)), bool)
        for first, piece in zip(firsts, self._pieces, strict=True):
            assert piece.present is not None and piece.moving is not None
            edges = np.arange(0, len(piece.values), step)
            place = slice(first // step, first // step + len(edges))
            sizes = np.diff(edges, append=len(piece.values))
            values[place] = np.add.reduceat(piece.values, edges) / sizes
            present[place], moving[place] = piece.present[::step], piece.moving[::step]
            self._warnings |= dict.fromkeys(piece.warnings)
        return Recording(
            values,
            rate_hz / step,
            from_us(origin_us),
            Sensor.RADAR,
            warnings=tuple(self._warnings),
            present=present,
            moving=moving,
        )

    def _demodulate(self) -> None:
        blocks, self._waiting = self._waiting, []
        if not blocks:
            return
        layout = self._layout = self._layout or usual_layout(blocks)
        fitting = [block for block in blocks if layout.holds(block)]
        if len(fitting) < len(blocks):
            changed = f"The device changed what it sends; only its {layout.kind} data was used."
            self._warnings[changed] = None
        self._pieces += self._runs(fitting, layout)

    def _runs(self, blocks: Sequence[Block], layout: Layout) -> Iterator[Recording]:
        for run in runs(blocks, _LONGEST_GAP_US):
            first_us = run[0].start_us
            skipped = max(0, self._start_us - first_us) * layout.rate_hz / SECOND_US
            first_us += round(math.ceil(skipped - 1e-3) * SECOND_US / layout.rate_hz)
            last_us = min(self._end_us, max(block.end_us for block in run))
            n_frames = round((last_us - first_us) * layout.rate_hz / SECOND_US)
            if n_frames > 0:
                piece = breathing(assemble(run, layout, first_us, n_frames), self._site)
                yield _with_gaps(piece, run) if layout.kind is Kind.LOCATION else piece


def _with_gaps(piece: Recording, blocks: Sequence[Block]) -> Recording:
    """Frames that never came look like an empty room. Only the blocks' times tell them apart."""
    arrived = np.zeros(len(piece.values), bool)
    for block in blocks:
        first, stop = (
            (at_us - _start_us(piece)) * piece.rate_hz / SECOND_US
            for at_us in (block.start_us, block.end_us)
        )
        arrived[max(0, math.floor(first)) : max(0, math.ceil(stop))] = True
    return replace(piece, values=np.where(arrived, piece.values, np.float32("nan")))


def _start_us(piece: Recording) -> int:
    assert piece.start is not None
    return to_us(piece.start)
