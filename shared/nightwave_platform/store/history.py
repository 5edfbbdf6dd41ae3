"""A patient's reported nights over time, and the thresholds that they are judged by."""

from datetime import date
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave.sleep.attention import Thresholds
from nightwave.sleep.summary import DatedNight
from nightwave_platform.store.reports import CURRENT
from nightwave_platform.store.tables import Clinic, Night, Patient, Revision


def main_sleeps(
    session: Session, patient_id: UUID, since: date = date.min, until: date = date.max
) -> list[DatedNight]:
    """Oldest first; both dates are included."""
    rows = session.execute(
        select(Night.id, Night.date, Night.starts_at, Night.ends_at, Revision.summary)
        .join(Revision, CURRENT)
        .where(Night.patient_id == patient_id, Night.is_main, Night.date.between(since, until))
        .order_by(Night.date)
    )
    return [
        DatedNight(night_id=night_id, date=day, in_bed_at=start, out_of_bed_at=end, **summary)
        for night_id, day, start, end, summary in rows
    ]


def latest_date(session: Session, patient_id: UUID) -> date | None:
    reported = (Night.patient_id == patient_id) & Night.is_main & Night.revision.is_not(None)
    return session.scalar(select(func.max(Night.date)).where(reported))


def thresholds_of(session: Session, patient: Patient) -> Thresholds:
    return Thresholds(**session.get_one(Clinic, patient.clinic_id).thresholds | patient.thresholds)
