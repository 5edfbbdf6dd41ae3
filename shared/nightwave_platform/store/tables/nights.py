"""Nights."""

import datetime as dt
from uuid import UUID

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from nightwave.sleep.nights import Period
from nightwave_platform.store.tables.base import Base, CreatedAt, PatientId, UuidKey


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
