"""Deleting raw signal that has passed the retention period. Reports stay."""

from collections.abc import Iterator
from datetime import datetime

from sqlalchemy import Select, Text, cast, delete, func, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_platform.store.tables import Chunk, Job, Night, Stream

# A chunk is at most an hour, and at most 4 MB.
BATCH_CHUNKS = 200


def expire_signal(session: Session, before: datetime) -> Iterator[None]:
    """Delete the chunks that end before a time, oldest first, yielding after each batch.

    Signal that has yet to get its first report waits for it.
    """
    before_us = clock.to_us(before)
    old = select(Chunk.id).where(Chunk.stream_id == Stream.id, Chunk.end_us < before_us)
    sources = select(Stream.id).where(old.exists(), Stream.id.not_in(_awaited(before)))
    for source_id in session.scalars(sources.order_by(Stream.id)).all():
        deleted = BATCH_CHUNKS
        while deleted == BATCH_CHUNKS:
            deleted = _expire_batch(session, source_id, before)
            yield


def _expire_batch(session: Session, source_id: int, before: datetime) -> int:
    beds = select(Stream.id).where((Stream.id == source_id) | (Stream.room_id == source_id))
    bed_ids = session.scalars(beds).all()
    # Asked again, since late signal may have come during the earlier batches.
    if session.scalar(_awaited(before).where(Stream.id.in_(bed_ids)).limit(1)) is not None:
        return 0
    oldest = (
        select(Chunk.id)
        .where(Chunk.stream_id == source_id, Chunk.end_us < clock.to_us(before))
        .order_by(Chunk.end_us)
        .limit(BATCH_CHUNKS)
    )
    ends_us = session.scalars(
        delete(Chunk).where(Chunk.id.in_(oldest)).returning(Chunk.end_us),
        execution_options={"synchronize_session": False},
    ).all()
    if ends_us:
        session.execute(
            update(Night)
            .where(Night.stream_id.in_(bed_ids), Night.starts_at < clock.from_us(max(ends_us)))
            .where(~Night.signal_expired)
            .values(signal_expired=True, waveform=None, overview=None)
        )
    return len(ends_us)


def _awaited(before: datetime) -> Select[int]:
    """The streams with old signal in which nights are still to be found or reported."""
    unsearched = func.least(Stream.changed_from_us, Stream.survey_from_us) < clock.to_us(before)
    unreported = select(Night.id).where(
        Night.stream_id == Stream.id,
        Night.starts_at < before,
        Night.revision.is_(None),
        Night.superseded_at.is_(None),
        Night.withdrawn_at.is_(None),
        ~Night.signal_expired,
        ~select(Job).where(Job.subject == cast(Night.id, Text), Job.failed).exists(),
    )
    source_id = func.coalesce(Stream.room_id, Stream.id)
    return select(source_id).where(unsearched | unreported.exists()).correlate(None)
