"""Removing a patient and all that is about them."""

from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.clock import HOUR_US, from_us, to_us
from nightwave.wire.block import MOST_AHEAD_US
from nightwave_platform.store.clinic.uploads import moved_streams
from nightwave_platform.store.signal.blocks import Span, lock_streams
from nightwave_platform.store.signal.holds import hold_early_arrivals
from nightwave_platform.store.signal.removal import erase_signal, rewind
from nightwave_platform.store.tables import (
    Assignment,
    ErasedPeriod,
    Hold,
    Night,
    Patient,
    RefusedMessage,
    Stream,
)


def erase_patient(db: Session, patient: Patient) -> None:
    """Delete the patient with their signal, and see that no more of it is stored.

    Until the commit only their own devices wait, whose streams it locks.
    """
    theirs = select(Assignment, Stream).join(Stream).where(Assignment.patient_id == patient.id)
    lock_streams(db, {stream.source_id for _, stream in db.execute(theirs)})
    # Again, since a period may have ended while the locks were awaited.
    periods = db.execute(theirs.execution_options(populate_existing=True)).all()
    now_us = to_us(clock.now())
    for assignment, stream in periods:
        if stream.device_id is not None:
            _erase_period(db, assignment, stream, now_us)
    uploads = [stream.id for _, stream in periods if stream.device_id is None]
    db.execute(delete(Stream).where(Stream.id.in_([*uploads, *moved_streams(db, patient.id)])))
    for assignment, stream in periods:
        if assignment.ends_at is None and stream.device_id is not None and stream.head_us > now_us:
            rewind(db, Span(stream.source_id, now_us, now_us + MOST_AHEAD_US + HOUR_US))
    db.execute(delete(Patient).where(Patient.id == patient.id))


def _erase_period(db: Session, assignment: Assignment, stream: Stream, now_us: int) -> None:
    source_id, start_us = stream.source_id, to_us(assignment.starts_at)
    db.execute(delete(RefusedMessage).where(RefusedMessage.device_id == stream.device_id))
    if assignment.ends_at is None:
        # A clock that is ahead has dated some of their signal in the future.
        end_us, reach_us = now_us, now_us + MOST_AHEAD_US + HOUR_US
    else:
        end_us = reach_us = to_us(assignment.ends_at)
        if end_us == start_us:
            return
        # The holds that this makes are the patient's, and go with them.
        hold_early_arrivals(db, source_id, end_us)
    erase_signal(db, Span(source_id, start_us, reach_us))
    db.add(ErasedPeriod(stream_id=source_id, from_us=start_us, to_us=end_us))
    db.execute(
        update(Stream)
        .where(Stream.id == source_id)
        .values(erased_until_us=func.greatest(Stream.erased_until_us, end_us))
    )
    for hold in db.scalars(select(Hold).filter_by(stream_id=source_id)).all():
        if start_us <= (hold.start_us + hold.end_us) // 2 + hold.likely_shift_us < end_us:
            db.execute(delete(Hold).filter_by(id=hold.id))
    # Whoever else sleeps under this radar loses the raw signal too, but keeps their reports.
    neighbours = select(Stream.id).where(Stream.room_id == source_id)
    db.execute(
        update(Night)
        .where(Night.stream_id.in_(neighbours), Night.ends_at > assignment.starts_at)
        .where(Night.starts_at < from_us(reach_us))
        .values(signal_expired=True)
    )
