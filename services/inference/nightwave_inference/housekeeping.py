"""What only the passing of time brings about: old rows expire, and devices fall silent."""

from datetime import datetime, timedelta

from sqlalchemy import Text, cast, delete, func, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_inference.alerts import enqueue_silence_alerts
from nightwave_platform.settings import Settings
from nightwave_platform.store.tables import (
    Chunk,
    Job,
    LiveEpochRow,
    Login,
    LoginAttempt,
    Night,
    RefusedMessage,
    Stream,
)

_EVERY_S = 600.0
_LIVE_EPOCHS = timedelta(hours=36)
_LOGIN_ATTEMPTS = timedelta(days=1)
_REFUSED = timedelta(days=30)
_REFUSED_PER_DEVICE = 1000


def run_housekeeping(session: Session, settings: Settings, _: str) -> float:
    now = clock.now()
    # By id, which has an index and rises with time.
    young = select(LiveEpochRow.id).where(LiveEpochRow.created_at >= now - _LIVE_EPOCHS)
    newest_id = session.scalar(select(func.max(LiveEpochRow.id))) or 0
    first_kept = session.scalar(young.order_by(LiveEpochRow.id).limit(1)) or newest_id + 1
    session.execute(delete(LiveEpochRow).where(LiveEpochRow.id < first_kept))
    session.execute(delete(Login).where(Login.refresh_expires_at < now))
    session.execute(delete(LoginAttempt).where(LoginAttempt.at < now - _LOGIN_ATTEMPTS))
    rank = func.row_number().over(
        partition_by=RefusedMessage.device_id, order_by=RefusedMessage.id.desc()
    )
    ranked = select(RefusedMessage.id, rank.label("rank")).subquery()
    surplus = select(ranked.c.id).where(ranked.c.rank > _REFUSED_PER_DEVICE)
    session.execute(
        delete(RefusedMessage).where(
            (RefusedMessage.received_at < now - _REFUSED) | RefusedMessage.id.in_(surplus)
        )
    )
    session.commit()
    enqueue_silence_alerts(session)
    session.commit()
    if settings.raw_retention_days is not None:
        _expire_signal(session, now - timedelta(days=settings.raw_retention_days))
    return _EVERY_S


def _expire_signal(session: Session, before: datetime) -> None:
    """Reports stay. Signal that is still owed its first report waits for it."""
    unsurveyed = select(Stream.id).where(
        func.least(Stream.changed_from_us, Stream.survey_from_us) < clock.to_us(before)
    )
    unreported = select(Night.stream_id).where(
        Night.starts_at < before,
        Night.revision.is_(None),
        Night.superseded_at.is_(None),
        ~Night.signal_expired,
        ~select(Job).where(Job.subject == cast(Night.id, Text), Job.failed).exists(),
    )
    sources = select(func.coalesce(Stream.room_id, Stream.id))
    waiting = unsurveyed.union(sources.where(Stream.id.in_(unreported)))
    expired = session.execute(
        delete(Chunk)
        .where(Chunk.end_us < clock.to_us(before), Chunk.stream_id.not_in(waiting))
        .returning(Chunk.stream_id, Chunk.end_us)
    )
    # Sorted, so that each stream keeps the end of its latest chunk.
    for source_id, end_us in dict(sorted((row[0], row[1]) for row in expired)).items():
        beds = select(Stream.id).where(func.coalesce(Stream.room_id, Stream.id) == source_id)
        session.execute(
            update(Night)
            .where(Night.stream_id.in_(beds), Night.starts_at < clock.from_us(end_us))
            .where(~Night.signal_expired)
            .values(signal_expired=True, waveform=None)
        )
