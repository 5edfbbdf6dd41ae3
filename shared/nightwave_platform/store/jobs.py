"""The job queue.

Jobs are rows in the `jobs` table. A worker locks the job that it runs; if the worker dies,
PostgreSQL frees the lock and another takes over.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from enum import IntEnum, StrEnum

from sqlalchemy import ColumnElement, Connection, Engine, case, delete, func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from nightwave_platform.store.database import Lock
from nightwave_platform.store.tables import Job

_DUE = ~Job.failed & (Job.due_at <= func.now())
# More than there are workers, so that the running jobs cannot hide every waiting one.
_CANDIDATES = 256
_UNTRIED = {"attempts": 0, "error": None, "failed": False}


class JobKind(StrEnum):
    """The values are stored in the `jobs` table, and keep their released spelling."""

    DETECT_NIGHTS = "survey"
    ANALYZE = "analyse"
    DISCOVER = "discover"
    UPDATE_ALERTS = "review"
    DELIVER = "deliver"
    HOUSEKEEPING = "housekeeping"
    CHECK_CLOCK = "check_clock"
    SEND_MAIL = "mail"
    REGRADE = "regrade"


class Priority(IntEnum):
    """A job runs only when none with a lower number is due."""

    # Quick work that decides whose signal is whose.
    URGENT = -10
    NORMAL = 0
    # Work that nobody is waiting for, such as analysing old nights again.
    BACKGROUND = 10


@dataclass(frozen=True)
class Retries:
    """How often a job is tried. The wait doubles each time; a killed worker's attempt counts."""

    attempts: int | None
    first_wait_s: float = 2
    longest_wait_s: float = 600

    def wait(self, attempts_made: int) -> timedelta:
        doubled_s = self.first_wait_s * 2 ** min(attempts_made, 30)
        return timedelta(seconds=min(doubled_s, self.longest_wait_s))


@dataclass(frozen=True)
class Backlog:
    # Jobs that are due and that somebody waits for, and how long the oldest has been due.
    due: int
    age_s: float
    background: int
    failed: int


@dataclass(frozen=True)
class Claim:
    """A job that this worker has locked."""

    kind: JobKind
    subject: str
    _generation: int
    _connection: Connection

    def finish(self, again_in_s: float | None = None) -> None:
        """Remove or reschedule the job. One that was asked for anew meanwhile is never put off."""
        this, unchanged = _is(self.kind, self.subject), Job.generation == self._generation
        if again_in_s is None:
            self._connection.execute(delete(Job).where(this, unchanged))
        else:
            again_at = func.now() + timedelta(seconds=again_in_s)
            due_at = case((unchanged, again_at), else_=func.least(Job.due_at, again_at))
            self._connection.execute(
                update(Job).where(this).values(due_at=due_at, attempts=0, error=None)
            )

    def note_error(self, error: str) -> None:
        """Record why this attempt failed. The next is already scheduled."""
        self._connection.execute(
            update(Job).where(_is(self.kind, self.subject)).values(error=error)
        )

    def give_back(self) -> None:
        """Have the job tried again without counting this attempt, which an outage cut short."""
        this = update(Job).where(_is(self.kind, self.subject), Job.generation == self._generation)
        self._connection.execute(this.values(attempts=Job.attempts - 1))


def enqueue(
    session: Session,
    kind: JobKind,
    subjects: Iterable[object],
    delay_s: float = 0,
    priority: Priority = Priority.NORMAL,
) -> None:
    """Ask for work, as part of the caller's transaction.

    Asking twice makes one job, with the earlier time and the more urgent priority.
    """
    # Sorted, so that concurrent callers lock rows in one order.
    rows = [{"subject": subject} for subject in sorted(set(map(str, subjects)))]
    if not rows:
        return
    # Workers lock a patient and then ask for a job. In the other order the two would deadlock.
    session.flush()
    due_at = func.now() + timedelta(seconds=delay_s)
    statement = (
        insert(Job)
        .values(kind=kind, due_at=due_at, generation=0, priority=priority, **_UNTRIED)
        .on_conflict_do_update(
            index_elements=[Job.kind, Job.subject],
            set_={
                # The due time of a job that has been tried is only that of its retry.
                "due_at": case((Job.attempts > 0, due_at), else_=func.least(Job.due_at, due_at)),
                "generation": Job.generation + 1,
                "priority": case((Job.failed, priority), else_=func.least(Job.priority, priority)),
                **_UNTRIED,
            },
        )
    )
    session.connection().execute(statement, rows)


def retry_failed(session: Session, kinds: Iterable[JobKind] = JobKind) -> int:
    """Give the jobs that used up their attempts a new start; returns how many there were."""
    failed = update(Job).where(Job.failed, Job.kind.in_(list(kinds)))
    revived = failed.values(due_at=func.now(), generation=Job.generation + 1, **_UNTRIED)
    return session.connection().execute(revived).rowcount


def count_due(session: Session, most: int) -> int:
    """How many jobs are due, up to `most`, which keeps it quick however long the queue is."""
    due = select(Job.kind).where(_DUE).order_by(Job.priority, Job.due_at).limit(most)
    return session.execute(select(func.count()).select_from(due.subquery())).scalar_one()


def backlog(session: Session) -> Backlog:
    """Measure the whole queue."""
    awaited = _DUE & (Job.priority < Priority.BACKGROUND)
    due, age_s, background, failed = session.execute(
        select(
            func.count().filter(awaited),
            func.extract("epoch", func.now() - func.min(Job.due_at).filter(awaited)),
            func.count().filter(_DUE & ~awaited),
            func.count().filter(Job.failed),
        )
    ).one()
    return Backlog(due, float(age_s or 0), background, failed)


@contextmanager
def claim(engine: Engine, retries: Mapping[JobKind, Retries]) -> Iterator[Claim | None]:
    """Lock the next job, if one is due: the most urgent, and of those the longest waiting."""
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        try:
            yield _first_free(connection, retries)
        finally:
            if not connection.invalidated:
                connection.execute(select(func.pg_advisory_unlock_all()))


def _first_free(connection: Connection, retries: Mapping[JobKind, Retries]) -> Claim | None:
    waiting = select(Job.kind, Job.subject).where(_DUE, Job.kind.in_(retries))
    first = waiting.order_by(Job.priority, Job.due_at).limit(_CANDIDATES)
    for name, subject in connection.execute(first).all():
        kind, key = JobKind(name), func.hashtext(f"{name}:{subject}")
        if not connection.scalar(select(func.pg_try_advisory_lock(int(Lock.JOB), key))):
            continue
        generation = _count_attempt(connection, kind, subject, retries[kind])
        if generation is not None:
            return Claim(kind, subject, generation, connection)
        connection.execute(select(func.pg_advisory_unlock_all()))
    return None


def _count_attempt(
    connection: Connection, kind: JobKind, subject: str, retries: Retries
) -> int | None:
    """Count an attempt before it begins, so that a job that kills its worker cannot loop."""
    job = connection.execute(
        select(Job.attempts, Job.generation).where(_is(kind, subject), _DUE)
    ).first()
    if job is None:
        return None
    unchanged = update(Job).where(_is(kind, subject), Job.generation == job.generation)
    if retries.attempts is not None and job.attempts >= retries.attempts:
        error = func.coalesce(Job.error, "the worker stopped during every attempt")
        connection.execute(unchanged.values(failed=True, error=error))
        return None
    retry_at = func.now() + retries.wait(job.attempts)
    return connection.scalar(
        unchanged.values(attempts=Job.attempts + 1, due_at=retry_at).returning(Job.generation)
    )


def _is(kind: JobKind, subject: str) -> ColumnElement[bool]:
    return (Job.kind == kind) & (Job.subject == subject)
