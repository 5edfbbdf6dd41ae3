"""What only the passing of time brings about: old rows expire, and devices fall silent.

Each chore is a generator that yields after every batch. A batch is one short transaction, and a
run ends after a few seconds, so a year's arrears hold up neither a table nor the other jobs.
"""

import logging
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from sqlalchemy import ColumnElement, delete, func, literal_column, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_inference.alerts import enqueue_silence_alerts
from nightwave_inference.mail import enqueue_digests
from nightwave_inference.retention import expire_signal
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import is_outage
from nightwave_platform.store.signal.tiles import prune_tiles
from nightwave_platform.store.tables import (
    Base,
    ClockCorrection,
    Hold,
    Invitation,
    LiveCheckpoint,
    LiveEpochRow,
    Login,
    LoginAttempt,
    PasswordLink,
    RefusedMessage,
)

BATCH_ROWS = 5000

_log = logging.getLogger(__name__)
_EVERY_S = 600.0
# For each chore, so that one with arrears does not starve the rest.
_CHORE_S = 1.0
_LIVE_EPOCHS = timedelta(hours=36)
_LOGIN_ATTEMPTS = timedelta(days=1)
_REFUSED = timedelta(days=30)
_REFUSED_PER_DEVICE = 1000


def run_housekeeping(session: Session, settings: Settings, _: str) -> float:
    """Work on every chore; returns in how many seconds to go on, which is 0 if any is left."""
    finished = [_work_on(session, name, chore) for name, chore in _chores(session, settings)]
    return _EVERY_S if all(finished) else 0


def _chores(session: Session, settings: Settings) -> Iterator[tuple[str, Iterator[None]]]:
    now = clock.now()
    yield "silent devices", _alert_on_silence(session)
    yield "digests", _ask_for_digests(session, settings)
    yield "live epochs", _expire_live_epochs(session)
    is_old = LiveCheckpoint.at_us < clock.to_us(now - _LIVE_EPOCHS)
    yield "live checkpoints", _delete(session, LiveCheckpoint, is_old)
    yield "logins", _delete(session, Login, Login.refresh_expires_at < now)
    yield "login attempts", _delete(session, LoginAttempt, LoginAttempt.at < now - _LOGIN_ATTEMPTS)
    yield "password links", _delete(session, PasswordLink, PasswordLink.expires_at < now)
    yield "invitations", _delete(session, Invitation, Invitation.expires_at < now)
    yield "refused messages", _expire_refused_messages(session)
    yield "tiles", _until_none(lambda: prune_tiles(session, BATCH_ROWS))
    if settings.raw_retention_days is not None:
        before = now - timedelta(days=settings.raw_retention_days)
        yield "raw signal", expire_signal(session, before)
        # A hold takes its blocks with it.
        yield "held signal", _delete(session, Hold, Hold.last_received_at < before, batch_rows=1)
        corrected = ClockCorrection.end_us < clock.to_us(before)
        yield "clock corrections", _delete(session, ClockCorrection, corrected)


def _work_on(session: Session, name: str, chore: Iterator[None]) -> bool:
    """Commit a chore's batches until its time is up; returns whether it is over for this round."""
    until_s = time.monotonic() + _CHORE_S
    try:
        for _ in chore:
            session.commit()
            if time.monotonic() >= until_s:
                return False
    except DBAPIError as error:
        if is_outage(error):
            raise
        session.rollback()
        _log.exception("the housekeeping of %s failed, and waits for the next round", name)
    return True


def _alert_on_silence(session: Session) -> Iterator[None]:
    enqueue_silence_alerts(session)
    # In one go: a yield could make a slow run look unfinished for ever.
    session.commit()
    yield from ()


def _ask_for_digests(session: Session, settings: Settings) -> Iterator[None]:
    enqueue_digests(session, settings, clock.now())
    session.commit()
    yield from ()


def _expire_live_epochs(session: Session) -> Iterator[None]:
    """From the lowest id up: ids have an index, and rise with time."""
    first = select(LiveEpochRow.id).order_by(LiveEpochRow.id).limit(BATCH_ROWS)
    old = LiveEpochRow.id.in_(first) & (LiveEpochRow.created_at < clock.now() - _LIVE_EPOCHS)
    yield from _delete(session, LiveEpochRow, old)


def _expire_refused_messages(session: Session) -> Iterator[None]:
    refused = RefusedMessage
    yield from _delete(session, refused, refused.received_at < clock.now() - _REFUSED)
    noisy = select(refused.device_id).group_by(refused.device_id)
    for device_id in session.scalars(noisy.having(func.count() > _REFUSED_PER_DEVICE)).all():
        own = refused.device_id == device_id
        newest = select(refused.id).where(own).order_by(refused.id.desc())
        last_id = session.scalar(newest.offset(_REFUSED_PER_DEVICE).limit(1)) or 0
        yield from _delete(session, refused, own & (refused.id <= last_id))


def _delete(
    session: Session, table: type[Base], expired: ColumnElement[bool], batch_rows: int | None = None
) -> Iterator[None]:
    """Delete a table's expired rows in batches, whatever its key."""
    address: ColumnElement[object] = literal_column("ctid")
    batch = select(address).select_from(table).where(expired).correlate(None)
    batch = batch.limit(batch_rows or BATCH_ROWS)
    statement = delete(table).where(address == func.any(func.array(batch.scalar_subquery())))
    return _until_none(lambda: session.connection().execute(statement).rowcount)


def _until_none(delete_batch: Callable[[], int]) -> Iterator[None]:
    while delete_batch():
        yield
