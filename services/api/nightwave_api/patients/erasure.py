"""Removing a patient and all that is about them."""

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.clock import to_us
from nightwave.wire.block import MOST_AHEAD_US
from nightwave_platform.store.blocks import Span, lock_streams
from nightwave_platform.store.compaction import erase_signal
from nightwave_platform.store.tables import Assignment, Night, Patient, RefusedMessage, Stream, Tile


def erase_patient(db: Session, patient: Patient) -> None:
    periods = db.execute(
        select(Assignment, Stream).join(Stream).where(Assignment.patient_id == patient.id)
    ).all()
    lock_streams(db, {stream.source_id for _, stream in periods})
    for assignment, stream in periods:
        if stream.device_id is None:
            db.execute(delete(Stream).where(Stream.id == stream.id))
            continue
        from_us = to_us(assignment.starts_at)
        until_us = (
            to_us(assignment.ends_at) if assignment.ends_at else to_us(clock.now()) + MOST_AHEAD_US
        )
        erase_signal(db, Span(stream.source_id, from_us, until_us))
        db.execute(
            delete(Tile).where(
                Tile.stream_id.in_({stream.id, stream.source_id}),
                Tile.start_us.between(from_us, until_us),
            )
        )
        # Whoever else sleeps under this radar loses the raw signal too, but keeps their reports.
        neighbours = select(Stream.id).where(Stream.room_id == stream.source_id)
        db.execute(
            update(Night)
            .where(Night.stream_id.in_(neighbours), Night.ends_at > assignment.starts_at)
            .where(Night.starts_at < clock.from_us(until_us))
            .values(signal_expired=True)
        )
        db.execute(delete(RefusedMessage).where(RefusedMessage.device_id == stream.device_id))
    db.execute(delete(Patient).where(Patient.id == patient.id))
