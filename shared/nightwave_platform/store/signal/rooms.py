"""The discovered beds of a radar that gives location, and where people were in its room."""

from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave.beds import Site
from nightwave.clock import DAY_US
from nightwave.sleep.room import BedArea, RoomSummary
from nightwave_platform.store.tables import Stream, Tile

_WEEK_DAYS = 7


def sites_in(session: Session, room_ids: Iterable[int | None]) -> dict[int, Site]:
    """Where each discovered bed of these rooms stands, by the id of the bed's stream."""
    rooms: dict[int | None, dict[int, BedArea]] = defaultdict(dict)
    if wanted := [room_id for room_id in room_ids if room_id is not None]:
        beds = select(Stream.room_id, Stream.id, Stream.area).order_by(Stream.id)
        for room_id, bed_id, area in session.execute(
            beds.where(Stream.room_id == func.any(wanted))
        ):
            rooms[room_id][bed_id] = BedArea.model_validate(area)
    return {
        bed_id: Site(area, tuple(other for key, other in areas.items() if key != bed_id))
        for areas in rooms.values()
        for bed_id, area in areas.items()
    }


def last_week(session: Session, room: Stream) -> list[RoomSummary]:
    """Summarize each of the seven days up to the room's latest block, oldest first."""
    from_us = room.head_us - _WEEK_DAYS * DAY_US
    days = [RoomSummary()] * _WEEK_DAYS
    tiles = select(Tile.start_us, Tile.occupancy).where(
        Tile.stream_id == room.id, Tile.start_us.between(from_us, room.head_us - 1)
    )
    for start_us, occupancy in session.execute(tiles):
        if occupancy is not None:
            days[(start_us - from_us) // DAY_US] += RoomSummary.model_validate_json(occupancy)
    return days
