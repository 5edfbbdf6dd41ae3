"""Analysing a stored night, and grading it anew when its sleeper's age is corrected."""

from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.analysis import analyze
from nightwave.errors import NightwaveError
from nightwave.models.library import resolve_bundle
from nightwave_platform.settings import Settings
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.nights.overviews import keep_overview
from nightwave_platform.store.nights.ranking import lock_nights, rank_nights, reanalyze_hosts
from nightwave_platform.store.nights.reports import add_model_report, regrade, revisions_of
from nightwave_platform.store.nights.samples import keep_breathing, load_night
from nightwave_platform.store.tables import Assignment, Night, Patient


def analyze_night(session: Session, _: Settings, subject: str) -> None:
    """Store a night's report as a revision, and rank the night among those that it overlaps."""
    night = session.get(Night, UUID(subject))
    if night is None or not _wants_report(night):
        return
    period = night.period
    loaded = load_night(session, night)
    if loaded is None:
        raise NightwaveError("the night has no stored signal")
    report = analyze(loaded.recording, resolve_bundle())

    lock_nights(session, night.patient_id)
    session.expire_all()
    night = session.get(Night, UUID(subject))
    # Whatever changed the night meanwhile has asked for the analysis that it needs.
    if night is None or night.period != period or not _wants_report(night):
        return
    assignment = session.get_one(Assignment, night.assignment_id)
    if period.start < assignment.starts_at or period.end > (assignment.ends_at or period.end):
        return
    age_years = session.get_one(Patient, night.patient_id).age_years_on(night.date)
    report = report if age_years == report.age_years else report.at_age(age_years)
    samples = loaded.samples.model_dump(mode="json")
    add_model_report(session, night, report, samples)
    if any(revision.samples == samples for revision in revisions_of(session, night.id)):
        keep_overview(night, loaded)
    keep_breathing(session, night, loaded)
    # Before and after, since late blocks can bring an oximeter's night its breathing.
    reanalyze_hosts(session, night)
    night.has_breathing = any(each.kind.is_breathing for each in loaded.samples.parts[0].signals)
    reanalyze_hosts(session, night)
    rank_nights(session, night.patient_id, period)


def regrade_nights(session: Session, _: Settings, subject: str) -> None:
    """Give a patient's nights the verdict for their birth date. This needs no signal."""
    patient_id = UUID(subject)
    own = select(Night.id).filter_by(patient_id=patient_id, superseded_at=None)
    for night_id in session.scalars(own.where(Night.revision.is_not(None))).all():
        lock_nights(session, patient_id)
        session.expire_all()
        if (night := session.get(Night, night_id)) is not None:
            age_years = session.get_one(Patient, patient_id).age_years_on(night.date)
            if regrade(session, night, age_years):
                rank_nights(session, patient_id, night.period)
        session.commit()
    enqueue(session, JobKind.UPDATE_ALERTS, [patient_id])


def _wants_report(night: Night) -> bool:
    return night.superseded_at is None and night.withdrawn_at is None and not night.signal_expired
