"""Reading the evidence that tiles hold, and pruning old ones."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from sqlalchemy import delete, func, select, tuple_
from sqlalchemy.orm import Session, aliased

from nightwave.care.attention import NO_PERSON, WEAK_SIGNAL, Finding
from nightwave.care.dates import SHORTEST_MAIN_SLEEP
from nightwave.clock import DAY_US, EPOCH_US, HOUR_US, from_us, to_us
from nightwave.sleep.periods import Period, join
from nightwave_platform.store.tables import Night, Stream, Tile
from nightwave_platform.store.tables.tiles import TILE_US, WHOLE_TILE
from nightwave_platform.store.upgrades import TILE_EMPTY, TILE_UNUSABLE

# Counted back from a stream's newest block. A room's beds are found from its last week.
TILES_KEPT_US = 14 * DAY_US

_NOTABLY_UNUSABLE_US = 3 * HOUR_US


class BedEvidence(NamedTuple):
    """When a bed was occupied, empty or weak, and when its device sent anything at all."""

    present: list[Period]
    empty: list[Period]
    weak: list[Period]
    sent: list[Period]


def bed_evidence(session: Session, stream_id: int, within: Period) -> BedEvidence:
    """Read a stream's tiles."""
    tiles = session.execute(
        select(Tile.start_us, Tile.present, TILE_EMPTY, Tile.weak, TILE_UNUSABLE).where(
            Tile.stream_id == stream_id,
            Tile.start_us.between(to_us(within.start) - TILE_US, to_us(within.end)),
        )
    )
    found = BedEvidence([], [], [], [])
    for start_us, present, empty, weak, unusable in tiles:
        masks = (present, empty, weak, present | empty | weak | unusable)
        for periods, mask in zip(found, masks, strict=True):
            periods.extend(_periods(start_us, mask))
    return BedEvidence(*map(join, found))


def signal_trouble(session: Session, stream_id: int, since: datetime) -> Finding | None:
    """The finding, if a stream's last day since `since` has hours of poor signal and no night."""
    own = Tile.stream_id == stream_id
    latest_us = session.scalar(select(func.max(Tile.start_us)).where(own))
    if latest_us is None:
        return None
    first_us = max(to_us(since), latest_us - DAY_US)
    tiles = session.execute(select(Tile.weak, TILE_UNUSABLE).where(own, Tile.start_us >= first_us))
    weak, unusable = (
        np.bitwise_count(np.array(tiles.all(), int).reshape(-1, 2)).sum(axis=0).tolist()
    )
    if (weak + unusable) * EPOCH_US < _NOTABLY_UNUSABLE_US:
        return None
    # A few minutes of breathing among weak hours are not the night that was slept there.
    finding, shortest = (
        (WEAK_SIGNAL, SHORTEST_MAIN_SLEEP) if weak > unusable else (NO_PERSON, timedelta())
    )
    nights = select(Night.id).where(
        Night.stream_id == stream_id,
        Night.superseded_at.is_(None),
        Night.ends_at > from_us(first_us),
        ~Night.closed | (Night.ends_at - Night.starts_at >= shortest),
    )
    return None if session.scalar(select(nights.exists())) else finding


def prune_tiles(session: Session, limit: int) -> int:
    """Delete up to `limit` old tiles, and say how many. Detection makes them again if need be."""
    source = aliased(Stream)
    old = (
        select(Tile.stream_id, Tile.start_us)
        .join(Stream, Stream.id == Tile.stream_id)
        .join(source, source.id == func.coalesce(Stream.room_id, Stream.id))
        .where(Tile.start_us < source.head_us - TILES_KEPT_US)
        # Never from under a detection that may read them; the lock keeps new blocks out meanwhile.
        .where(
            func.coalesce(func.least(source.changed_from_us, source.survey_from_us), source.head_us)
            > source.head_us - TILES_KEPT_US // 2
        )
        .limit(limit)
        .with_for_update(of=source, key_share=True, skip_locked=True)
    )
    deleted = delete(Tile).where(tuple_(Tile.stream_id, Tile.start_us).in_(old))
    return session.connection().execute(deleted).rowcount


def _periods(start_us: int, mask: int) -> Iterator[Period]:
    if mask == WHOLE_TILE:
        yield Period(from_us(start_us), from_us(start_us + TILE_US))
        return
    for index in range(mask.bit_length()):
        if mask >> index & 1:
            at_us = start_us + index * EPOCH_US
            yield Period(from_us(at_us), from_us(at_us + EPOCH_US))
