"""What uploads have put into a patient's record, beside nights."""

from datetime import date
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave_platform.store.tables import Night
from nightwave_platform.store.tables.uploads import CpapDay, Upload


def cpap_hours(
    session: Session, patient_id: UUID, since: date = date.min, until: date = date.max
) -> dict[date, float]:
    """Hours of CPAP use on each date that an uploaded card covers, oldest first."""
    nights = select(Night.id).where(
        Night.stream_id == Upload.stream_id, Night.superseded_at.is_(None)
    )
    withdrawn = nights.exists() & ~nights.where(Night.withdrawn_at.is_(None)).exists()
    # A card that is uploaded again has the same days, and its last one more fully.
    days = (
        select(CpapDay.date, func.max(CpapDay.used_h))
        .join(Upload)
        .where(Upload.patient_id == patient_id, Upload.cancelled_at.is_(None), ~withdrawn)
        .where(CpapDay.date.between(since, until))
        .group_by(CpapDay.date)
        .order_by(CpapDay.date)
    )
    return {day: used_h for day, used_h in session.execute(days)}  # noqa: C416


def moved_streams(session: Session, patient_id: UUID) -> list[int]:
    """The streams that a patient's uploads left behind in the records they were moved from."""
    streams: list[int] = []
    copies = list(session.scalars(select(Upload.id).where(Upload.patient_id == patient_id)))
    while originals := session.scalars(select(Upload).where(Upload.moved_to_id.in_(copies))).all():
        streams += [each.stream_id for each in originals if each.stream_id is not None]
        copies = [each.id for each in originals]
    return streams
