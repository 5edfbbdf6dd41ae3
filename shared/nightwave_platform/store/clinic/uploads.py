"""What uploads have put into a patient's record, beside nights."""

from collections import defaultdict
from datetime import date
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave_platform.store.tables import CpapDay, Night, Upload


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
        select(CpapDay.date, CpapDay.session, func.max(CpapDay.used_h))
        .join(Upload)
        .where(Upload.patient_id == patient_id, Upload.cancelled_at.is_(None), ~withdrawn)
        .where(CpapDay.date.between(since, until))
        .group_by(CpapDay.date, CpapDay.session)
        .order_by(CpapDay.date)
    )
    hours: dict[date, float] = {}
    sessions_h: dict[date, float] = defaultdict(float)
    for day, began, used_h in session.execute(days):
        sessions_h[day] += 0 if began is None else used_h
        hours[day] = max(hours.get(day, 0), used_h, sessions_h[day])
    return hours


def moved_streams(session: Session, patient_id: UUID) -> list[int]:
    """The streams that a patient's uploads left behind in the records they were moved from."""
    streams: list[int] = []
    copies = list(session.scalars(select(Upload.id).where(Upload.patient_id == patient_id)))
    while originals := session.scalars(select(Upload).where(Upload.moved_to_id.in_(copies))).all():
        streams += [each.stream_id for each in originals if each.stream_id is not None]
        copies = [each.id for each in originals]
    return streams
