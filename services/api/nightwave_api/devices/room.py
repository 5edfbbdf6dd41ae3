"""The room as a radar that gives location has come to know it."""

from fastapi import APIRouter
from pydantic import BaseModel
from sqlalchemy import select

from nightwave.sleep.room import BedArea, RoomSummary, heat_map
from nightwave_api.access import TheDevice
from nightwave_api.context import Db
from nightwave_platform.store.rooms import last_week
from nightwave_platform.store.tables import Stream

router = APIRouter(prefix="/devices", tags=["devices"])


class Square(BaseModel):
    x_m: float
    y_m: float
    size_m: float
    occupied_s: int


class DiscoveredBed(BaseModel):
    bed: int
    area: BedArea


class Room(BaseModel):
    """In metres, with the radar at the origin looking along y."""

    last_week: list[Square]
    beds: list[DiscoveredBed]


@router.get("/{device_id}/room")
def get_room(device: TheDevice, db: Db) -> Room:
    """Empty for a radar that gives no location. Assign a bed by its number."""
    streams = db.scalars(
        select(Stream).where(Stream.device_id == device.id).order_by(Stream.bed)
    ).all()
    days = (day for stream in streams if stream.room_id is None for day in last_week(db, stream))
    return Room(
        last_week=[Square(**cell._asdict()) for cell in heat_map(sum(days, RoomSummary()))],
        beds=[
            DiscoveredBed(bed=each.bed, area=BedArea(**each.area)) for each in streams if each.area
        ],
    )
