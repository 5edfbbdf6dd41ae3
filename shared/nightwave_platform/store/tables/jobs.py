"""Work that is waiting for a worker."""

import datetime as dt

from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import Base


class Job(Base):
    """One piece of work. Celery only wakes a worker to look here."""

    __tablename__ = "jobs"
    __table_args__ = (Index(None, "priority", "due_at"),)

    kind: Mapped[str] = mapped_column(primary_key=True)
    subject: Mapped[str] = mapped_column(primary_key=True)
    due_at: Mapped[dt.datetime]
    # Rises each time the work is asked for, so that a request made during a run is not lost.
    generation: Mapped[int]
    attempts: Mapped[int]
    error: Mapped[str | None]
    failed: Mapped[bool]
    # store.jobs.Priority
    priority: Mapped[int] = mapped_column(server_default="0")
