"""The order of jobs, and what becomes of those that fail. Most run on a database of their own."""

from contextlib import closing
from datetime import datetime
from uuid import UUID

import pytest
from sqlalchemy import func, select, text, update
from sqlalchemy.orm import Session

from nightwave_cli.commands import admin
from nightwave_inference import work
from nightwave_migrations import migrate
from nightwave_platform.store import jobs
from nightwave_platform.store.jobs import JobKind, Priority, Retries, claim, enqueue
from nightwave_platform.store.tables import Job, Night
from tests.platform.support import steady, workers_suspended
from tests.platform.waiting import wait_for


@pytest.fixture
def queue(empty_database):
    """The engine of a database that no worker looks at, and a session on it."""
    engine = empty_database[1]
    migrate(engine)
    with closing(Session(engine.execution_options(isolation_level="AUTOCOMMIT"))) as session:
        yield engine, session


def run_all(engine):
    order = []
    while True:
        with claim(engine, dict.fromkeys(JobKind, Retries(attempts=1))) as job:
            if job is None:
                return order
            order.append(job.subject)
            job.finish()


def test_new_reports_and_alerts_overtake_old_nights_that_were_queued_first(queue):
    engine, session = queue
    old = [f"old {number}" for number in range(300)]
    enqueue(session, JobKind.ANALYZE, ["asked before"])
    enqueue(
        session,
        JobKind.ANALYZE,
        [*old, "asked before", "asked after"],
        priority=Priority.BACKGROUND,
    )
    enqueue(session, JobKind.ANALYZE, ["asked after", "this morning"])
    enqueue(session, JobKind.UPDATE_ALERTS, ["alert"])
    backlog = jobs.backlog(session)
    assert (backlog.due, backlog.background, jobs.count_due(session, 2)) == (4, 300, 2)
    order = run_all(engine)
    assert order[:4] == ["asked before", "asked after", "this morning", "alert"]
    assert sorted(order[4:]) == sorted(old)


@pytest.mark.parametrize(("state", "fails"), [("division_by_zero", True), ("disk_full", False)])
def test_a_faulty_statement_uses_up_a_jobs_attempts_and_an_outage_does_not(
    queue, stack, monkeypatch, state, fails
):
    engine, session = queue

    def fail(own, *_):
        own.execute(text(f"DO $$ BEGIN RAISE {state}; END $$"))

    kind = JobKind.DETECT_NIGHTS
    monkeypatch.setitem(work._WORK, kind, work._WORK[kind]._replace(do=fail))
    enqueue(session, kind, [1])
    for _ in range(12):
        session.execute(update(Job).values(due_at=func.now()))
        work.do_next_job(engine, stack.settings)
    expected = (True, "DataError") if fails else (False, None)
    assert session.execute(select(Job.failed, Job.error)).one() == expected
    assert jobs.retry_failed(session) == fails
    assert jobs.backlog(session).failed == 0


@pytest.mark.whole_stack
def test_reanalyze_queues_nights_in_the_background_and_they_stay_ready(
    clinic, stack, db, monkeypatch
):
    patient = clinic.patient()
    night = clinic.night(patient, steady(15))
    # The latest night of all, so that no other test's is analysed again.
    db.execute(update(Night).where(Night.id == UUID(night["id"])).values(date="2199-01-01"))
    monkeypatch.setenv("NIGHTWAVE_DATABASE_URL", stack.settings.database_url.get_secret_value())
    own = select(Job.priority).where(Job.subject == night["id"])
    wait_for("the first analysis to end", lambda: db.scalar(own) is None)
    with workers_suspended(stack):
        admin.reanalyze(since=datetime(2199, 1, 1))
        assert db.scalar(own) == Priority.BACKGROUND
        assert clinic.admin.get(f"/nights/{night['id']}")["status"] == "ready"
    wait_for("the analysis", lambda: db.scalar(own) is None)
