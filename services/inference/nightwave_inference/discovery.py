"""Finding the beds under a radar that gives location. Each becomes a stream to assign."""

from sqlalchemy.orm import Session

from nightwave.sleep.room import discover_beds, match_bed
from nightwave_platform.settings import Settings
from nightwave_platform.store.signal.rooms import last_week, sites_in
from nightwave_platform.store.tables import LiveCursor, Stream

# Well clear of the beds that a device numbers itself.
_FIRST_NUMBER = 101


def discover(session: Session, _: Settings, subject: str) -> None:
    """Add a stream for each new bed. A known bed keeps its area, so its nights stay comparable."""
    room = session.get_one(Stream, int(subject))
    known = [site.area for site in sites_in(session, [room.id]).values()]
    new = [
        area for area in discover_beds(last_week(session, room)) if match_bed(area, known) is None
    ]
    for index, area in enumerate(new, len(known)):
        bed = Stream(
            device_id=room.device_id,
            # Each of the device's rooms numbers in a range of its own.
            bed=_FIRST_NUMBER + 100 * room.bed + index,
            room_id=room.id,
            area=area.model_dump(mode="json"),
        )
        session.add(bed)
        session.flush()
        session.add(LiveCursor(stream_id=bed.id, next_us=room.head_us))
