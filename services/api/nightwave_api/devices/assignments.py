"""Giving a device's bed to a patient for a period."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.clock import to_us
from nightwave.wire.block import MAX_BED
from nightwave_api.problems import InvalidField, conflict, or_404
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.nights.withdrawal import withdraw_outside
from nightwave_platform.store.signal.blocks import Span, detect_nights_again, lock_streams
from nightwave_platform.store.signal.holds import hold_early_arrivals
from nightwave_platform.store.tables import Assignment, Device, Patient, Stream


def stream_of(db: Session, device: Device, bed: int) -> Stream:
    """The stream of a device's bed. One that the device numbers itself is made when first named."""
    if bed <= MAX_BED:
        db.execute(insert(Stream).values(device_id=device.id, bed=bed).on_conflict_do_nothing())
    own = select(Stream).where(Stream.device_id == device.id, Stream.bed == bed)
    return or_404(db.scalar(own), "bed")


def assign(
    db: Session,
    stream: Stream,
    patient: Patient,
    starts_at: datetime | None,
    ends_at: datetime | None = None,
) -> Assignment:
    """Give a stream to a patient: from now, which ends the previous period, or from earlier."""
    lock_streams(db, [stream.source_id])
    if starts_at is None:
        if ends_at is not None:
            raise InvalidField("ends_at", "needs a start as well")
        starts_at = unassign(db, stream)
    else:
        check_dates(starts_at, ends_at)
    assignment = Assignment(
        stream_id=stream.id, patient_id=patient.id, starts_at=starts_at, ends_at=ends_at
    )
    db.add(assignment)
    _flush(db)
    _hand_over(db, stream, starts_at, ends_at)
    _detect_between(db, stream, starts_at, ends_at)
    return assignment


def unassign(db: Session, stream: Stream) -> datetime:
    """End the stream's current period, if there is one, and say when."""
    lock_streams(db, [stream.source_id])
    now = clock.now()
    current = select(Assignment).where(
        Assignment.stream_id == stream.id, Assignment.ends_at.is_(None)
    )
    if assignment := db.scalar(current):
        now = assignment.ends_at = max(now, assignment.starts_at)
        db.flush()
        _hand_over(db, stream, now)
        _detect_between(db, stream, now, None)
        enqueue(db, JobKind.UPDATE_ALERTS, [assignment.patient_id])
    return now


def correct(
    db: Session,
    stream: Stream,
    assignment: Assignment,
    starts_at: datetime,
    ends_at: datetime | None,
) -> None:
    """Change the dates of a locked stream's assignment. Nights outside them are withdrawn."""
    old_start, old_end = assignment.starts_at, assignment.ends_at
    assignment.starts_at, assignment.ends_at = starts_at, ends_at
    _flush(db)
    withdraw_outside(db, assignment)
    enqueue(db, JobKind.UPDATE_ALERTS, [assignment.patient_id])
    if starts_at != old_start:
        _hand_over(db, stream, starts_at)
        _detect_between(db, stream, min(starts_at, old_start), max(starts_at, old_start))
    if ends_at != old_end:
        _hand_over(db, stream, ends_at)
        first, *later = sorted(filter(None, (ends_at, old_end)))
        _detect_between(db, stream, first, later[0] if later else None)


def check_dates(starts_at: datetime, ends_at: datetime | None) -> None:
    """Raise InvalidField unless these can be the dates of an assignment."""
    for name, moment in (("starts_at", starts_at), ("ends_at", ends_at)):
        if moment is not None and moment > clock.now():
            raise InvalidField(name, "cannot lie in the future")
    if ends_at is not None and ends_at < starts_at:
        raise InvalidField("ends_at", "cannot lie before the start")


def _flush(db: Session) -> None:
    try:
        db.flush()
    except IntegrityError as error:
        raise conflict("This bed was already assigned for part of that time.") from error


def _hand_over(db: Session, stream: Stream, *moments: datetime | None) -> None:
    for moment in filter(None, moments):
        hold_early_arrivals(db, stream.source_id, to_us(moment))


def _detect_between(db: Session, stream: Stream, since: datetime, until: datetime | None) -> None:
    head_us = db.execute(select(Stream.head_us).where(Stream.id == stream.source_id)).scalar_one()
    if head_us > to_us(since):
        until_us = head_us if until is None else min(head_us, to_us(until))
        detect_nights_again(db, Span(stream.source_id, to_us(since), until_us))
