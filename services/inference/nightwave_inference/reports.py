"""Analysing a stored night."""

from uuid import UUID

from sqlalchemy.orm import Session

from nightwave.analysis import analyze
from nightwave.errors import NightwaveError
from nightwave.models.library import resolve_bundle
from nightwave_platform.settings import Settings
from nightwave_platform.store.nights.overviews import keep_overview
from nightwave_platform.store.nights.ranking import lock_nights, rank_nights, reanalyze_hosts
from nightwave_platform.store.nights.reports import add_model_report, revisions_of
from nightwave_platform.store.nights.samples import keep_breathing, load_night
from nightwave_platform.store.tables import Assignment, Night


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


def _wants_report(night: Night) -> bool:
    return night.superseded_at is None and night.withdrawn_at is None and not night.signal_expired
