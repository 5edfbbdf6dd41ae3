"""Expiry in bounded batches, on a database of its own that no worker looks at."""

import pytest
from sqlalchemy import event, func, select, text, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.clock import DAY_US, HOUR_US, to_us
from nightwave_inference import housekeeping, retention
from nightwave_inference.housekeeping import run_housekeeping
from nightwave_migrations import migrate
from nightwave_platform.store.tables import (
    Chunk,
    LiveEpochRow,
    Login,
    Night,
    RefusedMessage,
    Stream,
    Tile,
)
from nightwave_platform.store.tables.tiles import TILE_US
from tests.platform.released import fill_as_first_release

BATCH = 10


@pytest.fixture
def site(empty_database, stack, monkeypatch):
    """A session on a site with one night, long ago; and settings that keep 30 days of signal."""
    monkeypatch.setattr(housekeeping, "BATCH_ROWS", BATCH)
    monkeypatch.setattr(retention, "BATCH_CHUNKS", BATCH)
    engine = empty_database[1]
    fill_as_first_release(engine)
    migrate(engine)
    with Session(engine) as session:
        yield session, stack.settings.model_copy(update={"raw_retention_days": 30})


def count(session, table):
    return session.scalar(select(func.count()).select_from(table))


def add_history(session):
    """For each of the last 60 days a chunk and a tile, and for each of 60 hours a live epoch."""
    now_us = to_us(clock.now())
    for days in range(60):
        start_us = (now_us - days * DAY_US - 2 * HOUR_US) // TILE_US * TILE_US
        session.add(
            Chunk(stream_id=1, start_us=start_us, end_us=start_us + HOUR_US, n_frames=1, data=b"")
        )
        session.add(Tile(stream_id=1, start_us=start_us, present=0))
    session.execute(update(Stream).where(Stream.id == 1).values(head_us=now_us))
    session.execute(text("DELETE FROM live_epochs"))
    session.execute(
        text("""
            INSERT INTO live_epochs (stream_id, clinic_id, patient_id, start_at, created_at,
                                     stage, quality, trace)
            SELECT 1, clinic_id, id, at, at, 'light', 1, ''
            FROM patients, generate_series(now() - interval '59.5 h', now(), '1 h') AS at
        """)
    )
    session.commit()


def test_old_rows_go_in_small_batches_and_a_run_yields_to_other_jobs(site, monkeypatch):
    session, settings = site
    add_history(session)
    monkeypatch.setattr(housekeeping, "_CHORE_S", 0)
    deleted = [0]

    @event.listens_for(session.bind, "after_cursor_execute")
    def note_rows(_, cursor, statement, *__):
        deleted[-1] += cursor.rowcount if statement.startswith("DELETE") else 0

    event.listen(session, "after_commit", lambda _: deleted.append(0))
    waits_s = []
    while not any(waits_s) and len(waits_s) < 20:
        waits_s.append(run_housekeeping(session, settings, ""))
    assert (waits_s[:3], waits_s[-1], max(deleted)) == ([0, 0, 0], 600, BATCH)
    left = [count(session, table) for table in (Chunk, Tile, LiveEpochRow, Login)]
    assert left == [30, 14, 36, 0]
    assert session.execute(select(Night.signal_expired, Night.revision)).one() == (True, 2)


def test_signal_without_a_report_waits_for_it_unless_its_night_is_withdrawn(site):
    session, settings = site
    session.execute(text("DELETE FROM jobs"))
    session.execute(update(Night).values(revision=None))
    run_housekeeping(session, settings, "")
    assert count(session, Chunk) == 1
    session.execute(update(Night).values(withdrawn_at=clock.now()))
    run_housekeeping(session, settings, "")
    assert count(session, Chunk) == 0


def test_only_the_latest_refused_messages_of_a_device_are_kept(site, monkeypatch):
    session, settings = site
    monkeypatch.setattr(housekeeping, "_REFUSED_PER_DEVICE", 3)
    device_id = session.scalar(select(RefusedMessage.device_id))
    session.add_all(
        RefusedMessage(device_id=device_id, reason=str(n), message=b"") for n in range(25)
    )
    session.commit()
    run_housekeeping(session, settings, "")
    assert set(session.scalars(select(RefusedMessage.reason))) == {"22", "23", "24"}


def test_a_chore_that_the_database_refuses_does_not_stop_the_others(site, caplog):
    session, settings = site
    session.execute(text("ALTER TABLE login_attempts RENAME TO elsewhere"))
    session.commit()
    assert run_housekeeping(session, settings, "") == 600
    assert "the housekeeping of login attempts failed" in caplog.text
    assert count(session, Chunk) == 0
