"""Stored signal as a Recording."""

import io
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave.beds import breathing
from nightwave.clock import SECOND_US, from_us, to_us
from nightwave.signal.recording import Recording, Sensor
from nightwave.sleep.nights import Period
from nightwave.wire.assembly import Layout, assemble, overlap_s, usual_layout
from nightwave.wire.binary import unpack
from nightwave_platform.store.blocks import Span, load_blocks, next_block
from nightwave_platform.store.chunk_format import decoded
from nightwave_platform.store.rooms import sites_in
from nightwave_platform.store.tables import Night, Stream

# A night of raw radar can be gigabytes; it is demodulated in pieces of this many values.
_MOST_VALUES = 48_000_000
_SHORTEST_PIECE_S = 300
_NOTABLE_OVERLAP_S = 5


def load_recording(session: Session, stream: Stream, period: Period) -> Recording | None:
    """The breathing of a period, from its first sample to its last; None if it has none."""
    start_us, end_us = to_us(period.start), to_us(period.end)
    first = next_block(session, stream.source_id, start_us)
    if first is None or first.start_us >= end_us:
        return None
    probe = unpack(first.message)
    skipped = math.ceil(max(0, start_us - probe.start_us) * probe.rate_hz / SECOND_US - 1e-3)
    start_us = probe.start_us + round(skipped * SECOND_US / probe.rate_hz)
    piece_s = max(_SHORTEST_PIECE_S, _MOST_VALUES / (probe.values[0].size * probe.rate_hz))

    site = sites_in(session, [stream.room_id]).get(stream.id)
    pieces: list[Recording] = []
    warnings: dict[str, None] = {}
    layout: Layout | None = None
    at_us, reach_us, done = start_us, start_us, 0
    while at_us < end_us:
        until_us = min(end_us, at_us + round(piece_s * SECOND_US))
        (stored,) = load_blocks(session, [Span(stream.source_id, at_us, until_us)])
        blocks = decoded(stored, join=True)
        layout = layout or usual_layout(blocks or [probe])
        reach_us = max([reach_us, *(block.end_us for block in blocks)])
        is_final = until_us == end_us
        if is_final:
            until_us = min(until_us, reach_us)
        n_frames = round((until_us - start_us) * layout.rate_hz / SECOND_US) - done
        if n_frames > 0:
            pieces.append(breathing(assemble(blocks, layout, at_us, n_frames), site))
            warnings |= dict.fromkeys(_oddities(blocks, layout))
            done += n_frames
        at_us = end_us if is_final else start_us + round(done * SECOND_US / layout.rate_hz)
    return _as_uploaded(_join(pieces, tuple(warnings)), stream) if pieces else None


def keep_waveform(night: Night, recording: Recording) -> None:
    """Demodulating again for every look at the waveform would be slow, and differ at the edges."""
    if recording.present is None or recording.start is None:
        night.waveform = None
        return
    buffer = io.BytesIO()
    np.savez_compressed(
        buffer, values=recording.values, rate_hz=recording.rate_hz, start_us=to_us(recording.start)
    )
    night.waveform = buffer.getvalue()


def night_waveform(session: Session, night: Night, period: Period) -> Recording | None:
    """The breathing that a night's report was made from, within `period`."""
    if night.waveform is None:
        return load_recording(session, session.get_one(Stream, night.stream_id), period)
    kept = np.load(io.BytesIO(night.waveform))
    rate_hz, start_us = float(kept["rate_hz"]), int(kept["start_us"])
    first, stop = (max(0, round((to_us(t) - start_us) * rate_hz / SECOND_US)) for t in period)
    values = kept["values"][first:stop]
    start = from_us(start_us + round(first * SECOND_US / rate_hz))
    return Recording(values, rate_hz, start, Sensor.RADAR) if len(values) else None


def _oddities(blocks: Sequence[wire.Block], layout: Layout) -> list[str]:
    found = []
    if not all(map(layout.holds, blocks)):
        found.append(f"The device changed what it sends; only its {layout.kind} data was used.")
    if overlap_s(blocks) > _NOTABLE_OVERLAP_S:
        found.append("The device sent two signals for the same time; the later start was used.")
    return found


def _join(pieces: Sequence[Recording], warnings: tuple[str, ...]) -> Recording:
    def whole(name: str) -> NDArray[Any] | None:
        parts = [getattr(piece, name) for piece in pieces]
        return None if parts[0] is None else np.concatenate(parts)

    return replace(
        pieces[0],
        values=np.concatenate([piece.values for piece in pieces]),
        present=whole("present"),
        moving=whole("moving"),
        warnings=tuple(dict.fromkeys([*(w for p in pieces for w in p.warnings), *warnings])),
    )


def _as_uploaded(recording: Recording, stream: Stream) -> Recording:
    if stream.origin is None:
        return recording
    return replace(
        recording,
        sensor=Sensor(stream.origin["sensor"]),
        channels=tuple(stream.origin["channels"]),
        warnings=(*stream.origin["warnings"], *recording.warnings),
    )
