"""When a bed was occupied, worked out in tiles of ten minutes.

A tile depends only on the blocks around it, never on when or in which order they arrived.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from nightwave.beds import Site, breathing, is_watched
from nightwave.clock import EPOCH_US, MINUTE_US, SECOND_US, from_us, to_us
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.quality import usable_epochs
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.sleep.nights import Period, join
from nightwave.sleep.room import summarize
from nightwave.wire.assembly import assemble, usual_layout
from nightwave_platform.store.blocks import Span, load_blocks
from nightwave_platform.store.chunk_format import Stored, decoded
from nightwave_platform.store.rooms import sites_in
from nightwave_platform.store.tables import Assignment, Stream, Tile

TILE_US = 10 * MINUTE_US
_TILE_EPOCHS = TILE_US // EPOCH_US


def update_tiles(session: Session, stream: Stream, from_us: int, to_us: int) -> bool:
    """Make anew the tiles between two tile boundaries, also those of a room's beds.

    Each sees one tile to either side. Returns whether any was of a room.
    """
    sites: dict[int, Site | None] = {stream.id: None, **sites_in(session, [stream.id])}
    session.execute(
        delete(Tile).where(Tile.stream_id.in_(sites), Tile.start_us.between(from_us, to_us - 1))
    )
    (stored,) = load_blocks(session, [Span(stream.id, from_us - TILE_US, to_us + TILE_US)])
    is_room = False
    assignments = session.scalars(select(Assignment).where(Assignment.stream_id.in_(sites))).all()
    for start_us in range(from_us, to_us, TILE_US):
        if (frames := _around(stored, start_us)) is None:
            continue
        for stream_id, site in sites.items():
            # Assigning a bed for a time that is past has that time surveyed again.
            somebodys = any(
                each.stream_id == stream_id and _covers(each, start_us) for each in assignments
            )
            if somebodys and is_watched(frames.kind, site):
                present = _present_bits(breathing(frames, site))
                session.add(Tile(stream_id=stream_id, start_us=start_us, present=present))
        if frames.kind is Kind.LOCATION:
            is_room = True
            own = replace(frames, values=np.array_split(frames.values, 3)[1], start=None)
            occupancy = summarize(own).model_dump_json().encode()
            session.add(
                Tile(stream_id=stream.id, start_us=start_us, present=0, occupancy=occupancy)
            )
    return is_room


def present_periods(session: Session, stream_id: int, within: Period) -> list[Period]:
    tiles = session.execute(
        select(Tile.start_us, Tile.present).where(
            Tile.stream_id == stream_id,
            Tile.start_us.between(to_us(within.start) - TILE_US, to_us(within.end)),
            Tile.present != 0,
        )
    )
    return join(period for start_us, bits in tiles for period in _periods(start_us, bits))


def _covers(assignment: Assignment, tile_us: int) -> bool:
    ended = assignment.ends_at is not None and to_us(assignment.ends_at) <= tile_us
    return not ended and to_us(assignment.starts_at) < tile_us + TILE_US


def _around(stored: Sequence[Stored], start_us: int) -> Frames | None:
    from_us, to_us = start_us - TILE_US, start_us + 2 * TILE_US
    near = [block for block in stored if block.start_us < to_us and block.end_us > from_us]
    own = [b for b in near if b.start_us < start_us + TILE_US and b.end_us > start_us]
    if not own:
        return None
    layout = usual_layout(decoded(own, join=True))
    n_frames = round((to_us - from_us) * layout.rate_hz / SECOND_US)
    return assemble(decoded(near, join=True), layout, from_us, n_frames)


def _present_bits(around: Recording) -> int:
    if around.present is None:
        present = usable_epochs(around)[_TILE_EPOCHS : 2 * _TILE_EPOCHS]
    else:
        edges = np.arange(_TILE_EPOCHS, 2 * _TILE_EPOCHS + 1) * EPOCH_S * around.rate_hz
        epochs = np.split(around.present, edges.round().astype(int))[1:-1]
        present = np.array([epoch.mean() >= 0.5 for epoch in epochs])
    return sum(1 << int(index) for index in np.flatnonzero(present))


def _periods(start_us: int, bits: int) -> Iterator[Period]:
    if bits == (1 << _TILE_EPOCHS) - 1:
        yield Period(from_us(start_us), from_us(start_us + TILE_US))
        return
    for index in range(_TILE_EPOCHS):
        if bits >> index & 1:
            at_us = start_us + index * EPOCH_US
            yield Period(from_us(at_us), from_us(at_us + EPOCH_US))
