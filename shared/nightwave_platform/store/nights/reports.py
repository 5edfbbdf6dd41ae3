"""Keeping reports as numbered revisions of a night.

One revision is in force (`Night.revision`): the model's newest, until a clinician corrects or signs
one. When late data then changes the night, the reviewed revision stays in force, while alerts and
trends read the newer analysis and a new review is asked for.
"""

import zlib
from itertools import pairwise
from typing import Any
from uuid import UUID

from sqlalchemy import exists, func, inspect, select
from sqlalchemy.orm import Session, aliased

from nightwave.analysis.verdict import is_child
from nightwave.care.summary import Summary, summarize
from nightwave.report import Report
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.tables import Base, Comment, Draft, Night, Revision, StaffNote, User
from nightwave_platform.store.tables.base import Json

_other = aliased(Revision)
_OF_THE_NIGHT = _other.night_id == Night.id
_OVERRIDING = select(func.max(_other.number)).where(_OF_THE_NIGHT, _other.overrides)

# Joins a night to the report in force.
CURRENT = (Revision.night_id == Night.id) & (Revision.number == Night.revision)
# Joins a night to the report that alerts and trends read.
ASSESSED = (Revision.night_id == Night.id) & (
    Revision.number == func.coalesce(_OVERRIDING.correlate(Night).scalar_subquery(), Night.revision)
)
# Conditions on a night.
NEEDS_SIGNATURE = (
    exists()
    .where(_OF_THE_NIGHT, _other.number == Night.revision, _other.signed_at.is_(None))
    .correlate(Night)
)
NEEDS_NEW_REVIEW = exists().where(_OF_THE_NIGHT, _other.awaits_review).correlate(Night)

# Late data that changes less of the usable signal than this does not override a correction.
_SMALL_CHANGE = 0.1


def read_report(revision: Revision) -> Report:
    return Report.model_validate_json(zlib.decompress(revision.body))


def revisions_of(session: Session, night_id: UUID) -> list[Revision]:
    """A night's revisions, oldest first."""
    own = select(Revision).where(Revision.night_id == night_id).order_by(Revision.number)
    return list(session.scalars(own))


def assessed_revision(session: Session, night: Night) -> Revision | None:
    """The revision that alerts and trends read; None before the first analysis."""
    return session.scalar(select(Revision).join(Night, ASSESSED).where(Night.id == night.id))


def lock_revisions(session: Session, night: Night) -> list[Revision]:
    """A night's revisions, to which nobody else adds one or a signature until the commit."""
    session.flush()
    session.refresh(night, with_for_update={"key_share": True})
    return revisions_of(session, night.id)


def add_model_report(
    session: Session, night: Night, report: Report, samples: Json | None = None
) -> Revision | None:
    """Store an analysis as a new revision, unless the latest one said just the same."""
    earlier = lock_revisions(session, night)
    latest = _latest_analysis(earlier)
    if latest and read_report(latest).model_dump_json() == report.model_dump_json():
        return None
    revision = _add(session, night, report, number=len(earlier) + 1, samples=samples)
    current = next((each for each in earlier if each.number == night.revision), None)
    put_in_force(session, night, current if current and current.is_reviewed else revision)
    return revision


def add_correction(
    session: Session, night: Night, report: Report, *, base: Revision, author: User
) -> Revision:
    """Store a clinician's correction of `base` as the revision in force."""
    number = len(lock_revisions(session, night)) + 1
    revision = _add(session, night, report, number=number, samples=base.samples)
    revision.corrects = base.number
    revision.author_id, revision.author_name = author.id, author.name
    put_in_force(session, night, revision)
    return revision


def regrade(session: Session, night: Night, age_years: float | None) -> bool:
    """Add revisions for an age on the other side of 18; returns whether any was needed.

    An unsigned correction is carried over. What was signed stays, and awaits a new review.
    """
    revisions = lock_revisions(session, night)
    current = next(each for each in revisions if each.number == night.revision)
    latest, added = _latest_analysis(revisions), []
    if latest and _is_of_child(latest) != is_child(age_years):
        report = read_report(latest).at_age(age_years)
        added.append(add_model_report(session, night, report, latest.samples))
    is_unsigned_correction = current.corrects is not None and current.signed_at is None
    if is_unsigned_correction and _is_of_child(current) != is_child(age_years):
        report, number = read_report(current).at_age(age_years), len(revisions) + len(added) + 1
        revision = _add(session, night, report, number=number, samples=current.samples)
        revision.corrects = current.number
        revision.author_id, revision.author_name = current.author_id, current.author_name
        put_in_force(session, night, revision)
        added.append(revision)
    return bool(added)


def put_in_force(session: Session, night: Night, revision: Revision) -> None:
    """Make a revision the night's report, and have the patient's alerts brought up to date."""
    night.revision = revision.number
    _mark_unreviewed_data(session, night)
    enqueue(session, JobKind.UPDATE_ALERTS, [night.patient_id])


def carry_over(session: Session, joined: Night, into: Night) -> None:
    """Copy a night's reviews, comments, notes and drafts into the one that takes its place."""
    revisions = lock_revisions(session, into)
    held = {each.original_id or each.id for each in revisions}
    originals = lock_revisions(session, joined)
    numbers: dict[int | None, int] = {}
    for each in originals if any(each.is_reviewed for each in originals) else ():
        if (original_id := each.original_id or each.id) not in held:
            numbers[each.number] = len(revisions) + len(numbers) + 1
            copied = _content(each) | {
                "number": numbers[each.number],
                "corrects": numbers.get(each.corrects, each.corrects),
                "original_id": original_id,
            }
            session.add(Revision(night_id=into.id, **copied))
    for table in (Comment, StaffNote):
        present = [_content(x) for x in session.scalars(select(table).filter_by(night_id=into.id))]
        for remark in session.scalars(select(table).filter_by(night_id=joined.id)).all():
            if _content(remark) not in present:
                session.add(table(night_id=into.id, **_content(remark)))
    for draft in session.scalars(select(Draft).filter_by(night_id=joined.id)).all():
        if session.get(Draft, (into.id, draft.user_id)) is None:
            session.add(Draft(night_id=into.id, **_content(draft)))
    _mark_unreviewed_data(session, into)


def _content(row: Base) -> dict[str, Any]:
    names = {column.key for column in inspect(type(row)).column_attrs} - {"id", "night_id"}
    return {name: getattr(row, name) for name in names}


def _add(
    session: Session, night: Night, report: Report, *, number: int, samples: Json | None
) -> Revision:
    asleep = [False, *(stage.asleep for stage in report.stages), False]
    revision = Revision(
        sleep_edges_s=[
            at * EPOCH_S for at, (was, now) in enumerate(pairwise(asleep)) if was != now
        ],
        night_id=night.id,
        number=number,
        samples=samples,
        summary=summarize(report).model_dump(mode="json"),
        body=zlib.compress(report.model_dump_json().encode()),
    )
    session.add(revision)
    return revision


def _latest_analysis(revisions: list[Revision]) -> Revision | None:
    own = (r for r in reversed(revisions) if r.corrects is None and r.original_id is None)
    return next(own, None)


def _mark_unreviewed_data(session: Session, night: Night) -> None:
    session.flush()
    revisions = revisions_of(session, night.id)
    for revision in revisions:
        revision.awaits_review = revision.overrides = False
    latest = _latest_analysis(revisions)
    reviewed = [each for each in revisions if each.is_reviewed]
    if latest is None or not reviewed:
        return
    current = next((each for each in revisions if each.number == night.revision), latest)
    is_other_age = _is_of_child(latest) != _is_of_child(current)
    if not is_other_age and any(_same_samples(latest, each) for each in reviewed):
        return
    latest.awaits_review = True
    latest.overrides = current.corrects is None or _differ_much(latest, current)


def _is_of_child(revision: Revision) -> bool:
    return Summary.model_validate(revision.summary).child


def _same_samples(one: Revision, other: Revision) -> bool:
    if one.samples is not None and other.samples is not None:
        return one.samples == other.samples
    # Revisions from before samples were named can only be compared by what they cover.
    same_span = all(one.summary[key] == other.summary[key] for key in ("start", "duration_s"))
    return same_span and not _differ_much(one, other)


def _differ_much(one: Revision, other: Revision) -> bool:
    """Whether two revisions rest on other kinds of signal, or on clearly more or less of it."""
    kinds = [{use.kind for use in read_report(each).signals} for each in (one, other)]
    has_oximetry = {each.summary.get("oximetry") is not None for each in (one, other)}
    less_s, more_s = sorted(
        each.summary["duration_s"] * (each.summary["quality"] or 0) for each in (one, other)
    )
    other_signals = len(has_oximetry) > 1 or (all(kinds) and kinds[0] != kinds[1])
    return other_signals or more_s > (1 + _SMALL_CHANGE) * less_s
