"""Working out what a stream shows of its bed, in tiles of ten minutes.

A tile depends only on the blocks around it, never on when or in which order they arrived.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from nightwave.analysis.evidence import judge
from nightwave.analysis.evidence.spo2 import merged, valid_spo2
from nightwave.beds import Site
from nightwave.clock import EPOCH_US, SECOND_US, from_us, to_us
from nightwave.epochs import EPOCH_S
from nightwave.signal.evidence import Evidence
from nightwave.signal.frames import Kind
from nightwave.signal.recording import Signal, SignalKind
from nightwave.signal.windows import Mask
from nightwave.sleep.room import summarize
from nightwave.wire.assembly import assemble, runs, usual_layout
from nightwave_platform.store.signal.blocks import Span, load_blocks
from nightwave_platform.store.signal.chunk_format import Stored, decoded
from nightwave_platform.store.signal.recordings import Tracks, is_of_bed, tracks_of
from nightwave_platform.store.signal.rooms import sites_in
from nightwave_platform.store.tables import Assignment, Stream, Tile
from nightwave_platform.store.tables.tiles import TILE_EPOCHS, TILE_US

# A tile is judged together with the one before it and the one after.
_WINDOW_S = 3 * TILE_US / SECOND_US
_OWN_EPOCHS = slice(TILE_EPOCHS, 2 * TILE_EPOCHS)


def delete_tiles(session: Session, stream: Stream, start_us: int, end_us: int) -> None:
    """Delete the tiles between two tile boundaries, also those of a room's beds."""
    beds = select(Stream.id).where((Stream.id == stream.id) | (Stream.room_id == stream.id))
    session.execute(
        delete(Tile).where(Tile.stream_id.in_(beds), Tile.start_us.between(start_us, end_us - 1))
    )


def make_tiles(session: Session, stream: Stream, start_us: int, end_us: int) -> bool:
    """Make the missing tiles between two tile boundaries; True if any was of a room."""
    sites: dict[int, Site | None] = {stream.id: None, **sites_in(session, [stream.id])}
    between = Tile.stream_id.in_(sites) & Tile.start_us.between(start_us, end_us - 1)
    made = set(map(tuple, session.execute(select(Tile.stream_id, Tile.start_us).where(between))))
    assignments = session.scalars(select(Assignment).where(Assignment.stream_id.in_(sites))).all()

    # Assigning a bed for a time that is past has its tiles made again.
    def is_assigned(stream_id: int, tile_us: int) -> bool:
        return any(each.stream_id == stream_id and _covers(each, tile_us) for each in assignments)

    missing = [
        (stream_id, tile_us)
        for tile_us in range(start_us, end_us, TILE_US)
        for stream_id in sites
        if (stream_id, tile_us) not in made
        and (stream_id == stream.id or is_assigned(stream_id, tile_us))
    ]
    if not missing:
        return False
    (stored,) = load_blocks(session, [Span(stream.id, start_us - TILE_US, end_us + TILE_US)])
    is_room = False
    for stream_id, tile_us in missing:
        own = _during(stored, tile_us, tile_us + TILE_US)
        site = sites[stream_id]
        masks = {"present": 0, "empty": 0, "unusable": 0}
        if is_assigned(stream_id, tile_us) and any(is_of_bed(block, site) for block in own):
            masks = _judge(stored, stream, site, tile_us)
        occupancy = _occupancy(own, tile_us) if site is None else None
        is_room |= occupancy is not None
        if occupancy is not None or any(masks.values()):
            session.add(Tile(stream_id=stream_id, start_us=tile_us, occupancy=occupancy, **masks))
    return is_room


def _covers(assignment: Assignment, tile_us: int) -> bool:
    ended = assignment.ends_at is not None and to_us(assignment.ends_at) <= tile_us
    return not ended and to_us(assignment.starts_at) < tile_us + TILE_US


def _during(stored: Sequence[Stored], start_us: int, end_us: int) -> list[Stored]:
    return [block for block in stored if block.start_us < end_us and block.end_us > start_us]


def _occupancy(own: Sequence[Stored], tile_us: int) -> bytes | None:
    """Where in the room people were, if the tile has locations."""
    blocks = decoded((block for block in own if block.kind is Kind.LOCATION), join=True)
    if not blocks:
        return None
    layout, summaries = usual_layout(blocks), []
    for run in runs(blocks):
        first_us = max(tile_us, run[0].start_us)
        last_us = min(tile_us + TILE_US, max(block.end_us for block in run))
        n_frames = max(1, round((last_us - first_us) * layout.rate_hz / SECOND_US))
        summaries.append(summarize(replace(assemble(run, layout, first_us, n_frames), start=None)))
    return sum(summaries[1:], summaries[0]).model_dump_json().encode()


def _judge(
    stored: Sequence[Stored], stream: Stream, site: Site | None, tile_us: int
) -> dict[str, int]:
    """The masks of one bed's tile."""
    start_us, end_us = tile_us - TILE_US, tile_us + 2 * TILE_US
    near = [block for block in _during(stored, start_us, end_us) if is_of_bed(block, site)]
    sent = np.zeros(TILE_EPOCHS, bool)
    for block in _during(near, tile_us, tile_us + TILE_US):
        first, last = (
            (at_us - tile_us) // EPOCH_US for at_us in (block.start_us, block.end_us - 1)
        )
        sent[max(0, first) : last + 1] = True
    present, empty = np.zeros((2, TILE_EPOCHS), bool)
    if (tracks := tracks_of([near], stream, site, start_us, end_us)) is not None:
        window = _filling_window(tracks, start_us)
        if any(signal.kind.is_breathing for signal in window.all_signals):
            states = np.array(judge(window.recording()).main.states[_OWN_EPOCHS])
            present, empty = states == Evidence.BODY, states == Evidence.EMPTY
        # An oximeter that reads is on a finger, and so tells where the breathing cannot.
        present |= _oximeter_worn(window.signals) & ~empty
    masks = {"present": present, "empty": empty & sent, "unusable": sent & ~present & ~empty}
    return {name: sum(1 << int(n) for n in np.flatnonzero(mask)) for name, mask in masks.items()}


def _oximeter_worn(signals: Sequence[Signal]) -> Mask:
    if (saturation := merged(valid_spo2(s) for s in signals if s.kind is SignalKind.SPO2)) is None:
        return np.zeros(TILE_EPOCHS, bool)
    valid = saturation.valid_at(np.arange(_WINDOW_S)).reshape(-1, EPOCH_S)
    return np.asarray(valid[_OWN_EPOCHS].mean(axis=1) >= 0.5)


def _filling_window(tracks: Tracks, start_us: int) -> Tracks:
    """The signals, each padded with missing samples to the three tiles from `start_us`."""

    def padded(values: NDArray[Any], rate_hz: float, first_us: int, fill: float) -> NDArray[Any]:
        whole = np.full(int(np.ceil(_WINDOW_S * rate_hz)), fill, values.dtype)
        rest = whole[round((first_us - start_us) * rate_hz / SECOND_US) :]
        rest[: len(values)] = values[: len(rest)]
        return whole

    signals = []
    for signal in tracks.signals:
        first_us = tracks.start_us + round(signal.onset_s * SECOND_US)
        values = padded(signal.values, signal.rate_hz, first_us, np.nan)
        signals.append(replace(signal, values=values, onset_s=0))
    if (radar := tracks.radar) is not None:
        assert radar.start and radar.present is not None and radar.moving is not None
        place = radar.rate_hz, to_us(radar.start)
        radar = replace(
            radar,
            values=padded(radar.values, *place, np.nan),
            present=padded(radar.present, *place, False),
            moving=padded(radar.moving, *place, False),
            start=from_us(start_us),
        )
    return replace(tracks, start_us=start_us, radar=radar, signals=tuple(signals))
