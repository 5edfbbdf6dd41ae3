"""The queue of work owed. A running job holds an advisory lock, which dies with its worker."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum

from sqlalchemy import ColumnElement, Connection, Engine, case, delete, func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from nightwave_platform.store.database import Lock
from nightwave_platform.store.tables import Job

_DUE = ~Job.failed & (Job.due_at <= func.now())
# More than there are workers, so that the running jobs cannot hide every waiting one.
_CANDIDATES = 256


class JobKind(StrEnum):
    """The values are stored in the `jobs` table, and keep their released spelling."""

    DETECT_NIGHTS = "survey"
    ANALYZE = "analyse"
    DISCOVER = "discover"
    UPDATE_ALERTS = "review"
    DELIVER = "deliver"
    HOUSEKEEPING = "housekeeping"


@dataclass(frozen=True)
class Retries:
    """The wait doubles with each attempt. A killed worker's attempt counts too."""

    attempts: int | None
    first_wait_s: float = 2
    longest_wait_s: float = 600

    def wait(self, attempts_made: int) -> timedelta:
        doubled_s = self.first_wait_s * 2 ** min(attempts_made, 30)
        return timedelta(seconds=min(doubled_s, self.longest_wait_s))


@dataclass(frozen=True)
class Claim:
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
        self._connection.execute(
            update(Job).where(_is(self.kind, self.subject)).values(error=error)
        )


def enqueue(
    session: Session, kind: JobKind, subjects: Iterable[object], delay_s: float = 0
) -> None:
    """Ask for work, as part of the caller's transaction. Asking twice makes one job."""
    # Sorted, so that concurrent callers lock rows in one order.
    rows = [{"subject": subject} for subject in sorted(set(map(str, subjects)))]
    if not rows:
        return
    fresh = {"attempts": 0, "error": None, "failed": False}
    due_at = func.now() + timedelta(seconds=delay_s)
    statement = (
        insert(Job)
        .values(kind=kind, due_at=due_at, generation=0, **fresh)
        .on_conflict_do_update(
            index_elements=[Job.kind, Job.subject],
            set_={
                # The due time of a job that has been tried is only that of its retry.
                "due_at": case((Job.attempts > 0, due_at), else_=func.least(Job.due_at, due_at)),
                "generation": Job.generation + 1,
                **fresh,
            },
        )
    )
    session.connection().execute(statement, rows)


def backlog(session: Session) -> tuple[int, float]:
    """How many jobs are due, and for how many seconds the oldest has been."""
    age = func.extract("epoch", func.now() - func.min(Job.due_at))
    count, age_s = session.execute(select(func.count(), age).where(_DUE)).one()
    return count, float(age_s or 0)


@contextmanager
def claim(engine: Engine, retries: Mapping[JobKind, Retries]) -> Iterator[Claim | None]:
    """The job that has been due longest and is not running, if there is one."""
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        try:
            yield _first_free(connection, retries)
        finally:
            if not connection.invalidated:
                connection.execute(select(func.pg_advisory_unlock_all()))


def _first_free(connection: Connection, retries: Mapping[JobKind, Retries]) -> Claim | None:
    waiting = select(Job.kind, Job.subject).where(_DUE, Job.kind.in_(retries)).order_by(Job.due_at)
    for name, subject in connection.execute(waiting.limit(_CANDIDATES)).all():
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
    """Counted before the work begins, so that a job that kills its worker cannot loop."""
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
