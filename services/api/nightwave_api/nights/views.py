"""How nights are shown."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, Literal
from uuid import UUID

from pydantic import BaseModel
from sqlalchemy import Select, Text, cast, select
from sqlalchemy.orm import Session

from nightwave.sleep.summary import Summary
from nightwave_api.problems import or_404
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.reports import CURRENT
from nightwave_platform.store.tables import Job, Night, Revision

Status = Literal["recording", "analysing", "ready", "failed", "superseded"]


class NightView(BaseModel):
    id: UUID
    patient_id: UUID
    date: dt.date
    starts_at: dt.datetime
    ends_at: dt.datetime
    # False for a nap.
    is_main: bool
    status: Status
    error: str | None
    revision: int | None
    corrected: bool
    signed_at: dt.datetime | None
    signal_expired: bool
    summary: Summary | None


def nights_query() -> Select[Night, Revision, Job]:
    analysis = (Job.kind == JobKind.ANALYZE) & (Job.subject == cast(Night.id, Text))
    return (
        select(Night, Revision, Job)
        .select_from(Night)
        .outerjoin(Revision, CURRENT)
        .outerjoin(Job, analysis)
    )


def show_nights(rows: Sequence[Any]) -> list[NightView]:
    return [_show(*row) for row in rows]


def revision_of(db: Session, night: Night, number: int | None) -> Revision:
    """The one that counts, unless a number is given."""
    wanted = night.revision if number is None else number
    own = select(Revision).where(Revision.night_id == night.id, Revision.number == wanted)
    return or_404(db.scalar(own), "report")


def _show(night: Night, revision: Revision | None, job: Job | None) -> NightView:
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
    )


def _status(night: Night, job: Job | None) -> Status:
    if night.superseded_at is not None:
        return "superseded"
    if not night.closed:
        return "recording"
    if job is None:
        return "ready"
    return "failed" if job.failed else "analysing"
