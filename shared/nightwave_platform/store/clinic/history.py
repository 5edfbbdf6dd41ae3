"""A patient's reported nights over time, and the thresholds that they are judged by."""

from datetime import date, timedelta
from uuid import UUID

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave.care.attention import HISTORY_DAYS, Thresholds
from nightwave.care.summary import DatedNight
from nightwave_platform.store.nights.reports import ASSESSED
from nightwave_platform.store.nights.standing import COUNTS
from nightwave_platform.store.tables import Clinic, Night, Patient, Revision


def sleeps_between(
    session: Session, patient: Patient, since: date = date.min, until: date = date.max
) -> list[DatedNight]:
    """The nights and naps that count, oldest first; both dates are included."""
    rows = session.execute(
        select(Night, Revision.summary)
        .join(Revision, ASSESSED)
        .where(Night.patient_id == patient.id, COUNTS, Night.date.between(since, until))
        .order_by(Night.date, Night.starts_at)
    )
    return [
        DatedNight(
            night_id=night.id,
            date=night.date,
            in_bed_at=night.starts_at,
            out_of_bed_at=night.ends_at,
            is_main=night.is_main,
            time_zone=night.time_zone or patient.time_zone,
            **summary,
        )
        for night, summary in rows
    ]


def recent_sleeps(session: Session, patient: Patient, until: date = date.max) -> list[DatedNight]:
    """The latest week up to `until` and its baseline: what alerts and the weekly AHI rest on."""
    latest = latest_date(session, patient.id, until)
    if latest is None:
        return []
    return sleeps_between(session, patient, latest - timedelta(days=HISTORY_DAYS), latest)


def latest_date(session: Session, patient_id: UUID, until: date = date.max) -> date | None:
    """The date of the last reported night or nap that counts."""
    reported = (Night.patient_id == patient_id) & COUNTS & Night.revision.is_not(None)
    return session.scalar(select(func.max(Night.date)).where(reported, Night.date <= until))


def thresholds_of(session: Session, patient: Patient) -> Thresholds:
    """The patient's own thresholds, over the clinic's, over the defaults."""
    return Thresholds(**session.get_one(Clinic, patient.clinic_id).thresholds | patient.thresholds)
