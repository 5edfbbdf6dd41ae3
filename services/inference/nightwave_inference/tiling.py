"""Working out what a stream shows of its bed, in tiles of ten minutes.

Each clock hour is judged as a file is, with the context that the rules need on either side. So a
tile depends only on the blocks around it, never on when or in which order they arrived.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from nightwave.analysis.evidence import judge
from nightwave.analysis.limits import Tones
from nightwave.beds import Site
from nightwave.clock import EPOCH_US, HOUR_US, SECOND_US, from_us, to_us
from nightwave.signal.frames import Kind
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Mask
from nightwave.sleep.room import summarize
from nightwave.wire.assembly import assemble, runs, usual_layout
from nightwave_platform.store.signal.blocks import Span, load_blocks
from nightwave_platform.store.signal.chunk_format import Stored, decoded
from nightwave_platform.store.signal.old_nodes import note_absence, old_node_of
from nightwave_platform.store.signal.recordings import Tracks, is_of_bed, tracks_of
from nightwave_platform.store.signal.rooms import sites_in
from nightwave_platform.store.tables import Assignment, Stream, Tile
from nightwave_platform.store.tables.tiles import TILE_EPOCHS, TILE_US

CONTEXT_US = Tones.CONTEXT_S * SECOND_US
_MASKS = ("present", "empty", "weak", "unusable")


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
    first_us, last_us = hour_of(start_us) - CONTEXT_US, hour_of(end_us - 1) + HOUR_US + CONTEXT_US
    (stored,) = load_blocks(session, [Span(stream.id, first_us, last_us)])

    @cache
    def judged_hour(stream_id: int, hour_us: int) -> Mask:
        return _judge(session, stored, stream, sites[stream_id], hour_us)

    is_room = False
    for stream_id, tile_us in missing:
        own, site = _during(stored, tile_us, tile_us + TILE_US), sites[stream_id]
        masks = dict.fromkeys(_MASKS, 0)
        if is_assigned(stream_id, tile_us) and any(is_of_bed(block, site) for block in own):
            first = tile_us % HOUR_US // EPOCH_US
            epochs = judged_hour(stream_id, hour_of(tile_us))[:, first : first + TILE_EPOCHS]
            masks = dict(
                zip(_MASKS, (epochs @ (1 << np.arange(TILE_EPOCHS))).tolist(), strict=True)
            )
        occupancy = _occupancy(own, tile_us) if site is None else None
        is_room |= occupancy is not None
        if occupancy is not None or any(masks.values()):
            session.add(Tile(stream_id=stream_id, start_us=tile_us, occupancy=occupancy, **masks))
    return is_room


def hour_of(time_us: int) -> int:
    """The start of the hour that is judged together with this moment."""
    return time_us - time_us % HOUR_US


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
    session: Session, stored: Sequence[Stored], stream: Stream, site: Site | None, hour_us: int
) -> Mask:
    """A row for each of a tile's masks, over the epochs of one bed's hour."""
    span = Span(stream.id, hour_us - CONTEXT_US, hour_us + HOUR_US + CONTEXT_US)
    near = [block for block in _during(stored, span.from_us, span.to_us) if is_of_bed(block, site)]
    old_node = old_node_of(session, stream)
    if not old_node.has_shown_absence and old_node.presence_blocks(near):
        note_absence(session, stream)
    bed = judge(_filling(tracks_of([near], stream, site, old_node, span), span)).bed
    sent = np.zeros(len(bed.empty), bool)
    for block in near:
        first, last = ((at - span.from_us) // EPOCH_US for at in (block.start_us, block.end_us - 1))
        sent[max(0, first) : last + 1] = True
    masks = [bed.occupied, bed.empty & sent, bed.weak, sent & ~np.any(bed, axis=0)]
    return np.stack(masks)[:, CONTEXT_US // EPOCH_US :][:, : HOUR_US // EPOCH_US]


def _filling(tracks: Tracks, span: Span) -> Recording:
    """A recording of the whole span, with missing samples where a signal does not reach."""
    start_us, span_s = span.from_us, (span.to_us - span.from_us) / SECOND_US

    def padded(values: NDArray[Any], rate_hz: float, first_us: int, fill: float) -> NDArray[Any]:
        whole = np.full(int(np.ceil(span_s * rate_hz)), fill, values.dtype)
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
    tracks = replace(tracks.counted_from(start_us), radar=radar, signals=tuple(signals))
    if radar is None and not signals:
        return Recording(np.full(round(span_s), np.nan, np.float32), 1, presence=tracks.presence)
    return tracks.recording()
