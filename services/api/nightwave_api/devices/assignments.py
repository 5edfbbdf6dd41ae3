"""Giving a device's bed to a patient for a period."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.clock import to_us
from nightwave.errors import InputError
from nightwave.wire.block import MAX_BED
from nightwave_api.problems import conflict, or_404
from nightwave_platform.store.blocks import Span, detect_nights_again, lock_streams
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.tables import Assignment, Device, Patient, Stream


def stream_of(db: Session, device: Device, bed: int) -> Stream:
    """Beds that a device numbers itself come into being when first named."""
    if bed <= MAX_BED:
        db.execute(insert(Stream).values(device_id=device.id, bed=bed).on_conflict_do_nothing())
    own = select(Stream).where(Stream.device_id == device.id, Stream.bed == bed)
    return or_404(db.scalar(own), "bed")


def assign(db: Session, stream: Stream, patient: Patient, starts_at: datetime | None) -> Assignment:
    """From now, it ends the previous patient's period; from earlier, it must overlap none."""
    lock_streams(db, [stream.source_id])
    if starts_at is None:
        starts_at = unassign(db, stream)
    elif starts_at > clock.now():
        raise InputError("starts_at cannot lie in the future")
    assignment = Assignment(stream_id=stream.id, patient_id=patient.id, starts_at=starts_at)
    db.add(assignment)
    try:
        db.flush()
    except IntegrityError as error:
        raise conflict("This bed was already assigned for part of that time.") from error
    _find_nights_since(db, stream, starts_at)
    return assignment


def unassign(db: Session, stream: Stream) -> datetime:
    """Ends the current period, if there is one, and says when."""
    lock_streams(db, [stream.source_id])
    now = clock.now()
    current = select(Assignment).where(
        Assignment.stream_id == stream.id, Assignment.ends_at.is_(None)
    )
    if assignment := db.scalar(current):
        now = assignment.ends_at = max(now, assignment.starts_at)
        db.flush()
        _find_nights_since(db, stream, now)
        enqueue(db, JobKind.UPDATE_ALERTS, [assignment.patient_id])
    return now


def _find_nights_since(db: Session, stream: Stream, since: datetime) -> None:
    head_us = db.execute(select(Stream.head_us).where(Stream.id == stream.source_id)).scalar_one()
    if head_us > to_us(since):
        detect_nights_again(db, Span(stream.source_id, to_us(since), head_us))
