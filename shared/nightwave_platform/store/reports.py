"""Keeping reports as numbered revisions of a night."""

import zlib
from itertools import pairwise
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.report import Report
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.sleep.summary import summarize
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.tables import Night, Revision

# Joins a night to the report that counts.
CURRENT = (Revision.night_id == Night.id) & (Revision.number == Night.revision)


def read_report(revision: Revision) -> Report:
    return Report.model_validate_json(zlib.decompress(revision.body))


def revisions_of(session: Session, night_id: UUID) -> list[Revision]:
    return list(
        session.scalars(
            select(Revision).where(Revision.night_id == night_id).order_by(Revision.number)
        )
    )


def add_model_report(session: Session, night: Night, report: Report) -> Revision | None:
    """None if the latest analysis said just the same."""
    earlier = lock_revisions(session, night)
    by_model = [revision for revision in earlier if revision.corrects is None]
    if by_model and read_report(by_model[-1]).model_dump_json() == report.model_dump_json():
        return None
    revision = _add(session, night, report, number=len(earlier) + 1)
    current = next((each for each in earlier if each.number == night.revision), None)
    if current is None or (current.corrects is None and current.signed_at is None):
        night.revision = revision.number
    return revision


def add_correction(
    session: Session, night: Night, report: Report, *, corrects: int, author_id: UUID
) -> Revision:
    revision = _add(session, night, report, number=len(lock_revisions(session, night)) + 1)
    revision.corrects, revision.author_id = corrects, author_id
    night.revision = revision.number
    return revision


def lock_revisions(session: Session, night: Night) -> list[Revision]:
    """Nobody else adds or signs one until the commit."""
    session.flush()
    session.refresh(night, with_for_update={"key_share": True})
    return revisions_of(session, night.id)


def _add(session: Session, night: Night, report: Report, number: int) -> Revision:
    asleep = [False, *(stage.asleep for stage in report.stages), False]
    revision = Revision(
        sleep_edges_s=[
            at * EPOCH_S for at, (was, now) in enumerate(pairwise(asleep)) if was != now
        ],
        night_id=night.id,
        number=number,
        summary=summarize(report).model_dump(mode="json"),
        body=zlib.compress(report.model_dump_json().encode()),
    )
    session.add(revision)
    enqueue(session, JobKind.UPDATE_ALERTS, [night.patient_id])
    return revision
