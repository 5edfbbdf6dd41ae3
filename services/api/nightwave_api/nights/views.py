"""Turning night rows into what the API shows, for the services of every feature."""

from collections.abc import Sequence
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Select, Text, cast, func, select
from sqlalchemy.orm import InstrumentedAttribute, Session, aliased

from nightwave.care.summary import Summary
from nightwave_api.nights.schemas import NightView, Status
from nightwave_api.problems import or_404
from nightwave_platform.store.jobs import JobKind, Priority
from nightwave_platform.store.nights.reports import CURRENT, NEEDS_NEW_REVIEW
from nightwave_platform.store.nights.standing import COUNTS
from nightwave_platform.store.tables import Job, Night, Patient, Revision, Upload

_other = aliased(Night)


def nights_query() -> Select[*tuple[Any, ...]]:
    """Select the rows that `show_nights` takes. Each begins with the night and its revision."""
    analysis = (Job.kind == JobKind.ANALYZE) & (Job.subject == cast(Night.id, Text))
    patients_zone = (
        select(Patient.time_zone)
        .where(Patient.id == Night.patient_id)
        .correlate(Night)
        .scalar_subquery()
    )
    return (
        select(
            Night,
            Revision,
            Job,
            COUNTS.label("counts"),
            NEEDS_NEW_REVIEW.label("needs_new_review"),
            Upload.id.label("upload_id"),
            func.coalesce(Night.time_zone, patients_zone).label("time_zone"),
            _nights_naming(_other.attached_to_id).label("attached_ids"),
            _nights_naming(_other.outranked_by_id).label("outranked_ids"),
        )
        .select_from(Night)
        .outerjoin(Revision, CURRENT)
        .outerjoin(Job, analysis)
        .outerjoin(Upload, Upload.stream_id == Night.stream_id)
    )


def show_nights(rows: Sequence[Any]) -> list[NightView]:
    """Show the rows of `nights_query`."""
    return [_show(row) for row in rows]


def revision_of(db: Session, night: Night, number: int | None) -> Revision:
    """Find the numbered revision, or without a number the current one."""
    wanted = night.revision if number is None else number
    own = select(Revision).where(Revision.night_id == night.id, Revision.number == wanted)
    return or_404(db.scalar(own), "report")


def _nights_naming(column: InstrumentedAttribute[UUID | None]) -> ColumnElement[Any]:
    others = select(func.array_agg(_other.id)).where(column == Night.id)
    return others.correlate(Night).scalar_subquery()


def _show(row: Any) -> NightView:
    night, revision, job = row[:3]
    return NightView(
        id=night.id,
        patient_id=night.patient_id,
        date=night.date,
        starts_at=night.starts_at,
        ends_at=night.ends_at,
        is_main=night.is_main,
        status=_status(night, job),
        error=job.error if job and job.failed else None,
        revision=night.revision,
        corrected=revision is not None and revision.corrects is not None,
        signed_at=None if revision is None else revision.signed_at,
        signal_expired=night.signal_expired,
        summary=None if revision is None else Summary.model_validate(revision.summary),
        time_zone=row.time_zone,
        counts=row.counts,
        needs_new_review=row.needs_new_review,
        attached_ids=sorted(row.attached_ids or ()),
        outranked_ids=sorted(row.outranked_ids or ()),
        can_be_restored=night.withdrawn_at is not None and night.superseded_at is None,
        superseded_by_id=night.superseded_by_id,
        attached_to_id=night.attached_to_id,
        outranked_by_id=night.outranked_by_id,
        disagreement=night.disagreement,
        upload_id=row.upload_id,
        withdrawn_at=night.withdrawn_at,
        withdrawn_by_name=night.withdrawn_by_name,
        withdrawal_reason=night.withdrawal_reason,
    )


def _status(night: Night, job: Job | None) -> Status:
    if night.withdrawn_at is not None:
        return "withdrawn"
    if night.superseded_at is not None:
        return "superseded"
    if not night.closed:
        return "recording"
    if job is None:
        return "ready"
    if job.failed:
        return "failed"
    # A night that waits its turn among a year of others still has its report.
    is_routine = job.priority >= Priority.BACKGROUND and night.revision is not None
    return "ready" if is_routine else "analysing"
