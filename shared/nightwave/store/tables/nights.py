"""Nights, their reports, and the work still owed on them."""

import datetime as dt
from uuid import UUID

from sqlalchemy import ARRAY, ForeignKey, Index, Integer, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from nightwave.sleep.nights import Period
from nightwave.store.tables.base import AuthorId, Base, CreatedAt, Json, PatientId, UuidKey


class Night(Base):
    """A stretch in bed: the main sleep of its date, or a nap."""

    __tablename__ = "nights"
    __table_args__ = (Index(None, "patient_id", "date"), Index(None, "stream_id", "ends_at"))

    id: Mapped[UuidKey]
    patient_id: Mapped[PatientId]
    stream_id: Mapped[int] = mapped_column(ForeignKey("streams.id", ondelete="CASCADE"))
    assignment_id: Mapped[UUID] = mapped_column(ForeignKey("assignments.id", ondelete="CASCADE"))
    starts_at: Mapped[dt.datetime]
    ends_at: Mapped[dt.datetime]
    date: Mapped[dt.date]
    is_main: Mapped[bool] = mapped_column(default=False)
    closed: Mapped[bool] = mapped_column(default=False)
    # The report that counts. A clinician's revision is never displaced by a model's.
    revision: Mapped[int | None]
    # Late data joined this night to another; it is kept for the reports that were made of it.
    superseded_at: Mapped[dt.datetime | None]
    # Some of its signal has passed the retention period, so it cannot be analysed again.
    signal_expired: Mapped[bool] = mapped_column(default=False)
    # Demodulated breathing, where the stream holds raw radar.
    waveform: Mapped[bytes | None] = mapped_column(deferred=True)
    created_at: Mapped[CreatedAt]

    @property
    def period(self) -> Period:
        return Period(self.starts_at, self.ends_at)


class Revision(Base):
    """One report of a night. Its content never changes; it can only be signed."""

    __tablename__ = "revisions"
    __table_args__ = (UniqueConstraint("night_id", "number"),)

    id: Mapped[UuidKey]
    night_id: Mapped[UUID] = mapped_column(ForeignKey("nights.id", ondelete="CASCADE"))
    number: Mapped[int]
    created_at: Mapped[CreatedAt]
    # The revision that a clinician corrected to make this one; None for a model's own.
    corrects: Mapped[int | None]
    author_id: Mapped[AuthorId]
    signed_by_id: Mapped[AuthorId]
    signed_by_name: Mapped[str | None]
    signed_at: Mapped[dt.datetime | None]
    # sleep.summary.Summary: the figures that lists and trends need.
    summary: Mapped[Json]
    # Seconds from the start at which sleep begins and ends, in turn; for the raster.
    sleep_edges_s: Mapped[list[int]] = mapped_column(ARRAY(Integer), deferred=True)
    # The whole report, as compressed JSON.
    body: Mapped[bytes] = mapped_column(deferred=True)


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
