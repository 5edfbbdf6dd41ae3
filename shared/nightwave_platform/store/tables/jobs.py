"""Work that is waiting for a worker."""

import datetime as dt

from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import Base


class Job(Base):
    """Work that is owed. Celery only wakes a worker to look here."""

    __tablename__ = "jobs"

    kind: Mapped[str] = mapped_column(primary_key=True)
    subject: Mapped[str] = mapped_column(primary_key=True)
    due_at: Mapped[dt.datetime] = mapped_column(index=True)
    # Rises each time the work is asked for, so that a request made during a run is not lost.
    generation: Mapped[int]
    attempts: Mapped[int]
    error: Mapped[str | None]
    failed: Mapped[bool]
