"""Nights."""

import datetime as dt
from typing import Annotated
from uuid import UUID

from sqlalchemy import ForeignKey, Index, true
from sqlalchemy.orm import Mapped, mapped_column

from nightwave.sleep.periods import Period
from nightwave_platform.store.tables.base import Base, CreatedAt, PatientId, UuidKey

_OtherNight = Annotated[
    UUID | None, mapped_column(ForeignKey("nights.id", ondelete="SET NULL"), index=True)
]


class Night(Base):
    """A stretch in bed as one stream recorded it: a full sleep or a nap."""

    __tablename__ = "nights"
    __table_args__ = (Index(None, "patient_id", "date"), Index(None, "stream_id", "ends_at"))

    id: Mapped[UuidKey]
    patient_id: Mapped[PatientId]
    stream_id: Mapped[int] = mapped_column(ForeignKey("streams.id", ondelete="CASCADE"))
    assignment_id: Mapped[UUID] = mapped_column(ForeignKey("assignments.id", ondelete="CASCADE"))
    starts_at: Mapped[dt.datetime]
    ends_at: Mapped[dt.datetime]
    date: Mapped[dt.date]
    # The zone that it was slept in, if the patient has since moved to another.
    time_zone: Mapped[str | None]
    is_main: Mapped[bool] = mapped_column(default=False)
    closed: Mapped[bool] = mapped_column(default=False)
    # The current report. A clinician's revision is never displaced by a model's.
    revision: Mapped[int | None]
    # False where the stream holds only oximetry, pulse or position.
    has_breathing: Mapped[bool] = mapped_column(server_default=true())
    # Whether the bed was watched just before the night began, and just after it ended.
    entry_observed: Mapped[bool] = mapped_column(server_default=true())
    exit_observed: Mapped[bool] = mapped_column(server_default=true())
    # The night is no longer found in its stream, mostly because late data joined it to another.
    # It is kept for the reports that were made of it.
    superseded_at: Mapped[dt.datetime | None]
    superseded_by_id: Mapped[_OtherNight]
    # The night of another stream whose report holds this one's oximetry.
    attached_to_id: Mapped[_OtherNight]
    # The overlapping night of another stream that has better evidence, and counts instead.
    outranked_by_id: Mapped[_OtherNight]
    disagreement: Mapped[str | None]
    withdrawn_at: Mapped[dt.datetime | None]
    withdrawn_by_name: Mapped[str | None]
    withdrawal_reason: Mapped[str | None]
    # Some of its signal has passed the retention period, so it cannot be analysed again.
    signal_expired: Mapped[bool] = mapped_column(default=False)
    # Demodulated breathing, where the stream holds raw radar.
    waveform: Mapped[bytes | None] = mapped_column(deferred=True)
    # The extremes of its latest analysis's signals, as `store.nights.overviews` packs them.
    overview: Mapped[bytes | None] = mapped_column(deferred=True)
    created_at: Mapped[CreatedAt]

    @property
    def period(self) -> Period:
        return Period(self.starts_at, self.ends_at)
