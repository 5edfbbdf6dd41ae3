"""Uploaded files, and the hours of CPAP use that they list."""

import datetime as dt
from uuid import UUID

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import Base, CreatedAt, PatientId, UuidKey


class Upload(Base):
    """One file that staff put into a patient's record."""

    __tablename__ = "uploads"

    id: Mapped[UuidKey]
    patient_id: Mapped[PatientId]
    # None if it lists only hours of CPAP use, or was cancelled before it was stored.
    stream_id: Mapped[int | None] = mapped_column(
        ForeignKey("streams.id", ondelete="CASCADE"), unique=True
    )
    created_at: Mapped[CreatedAt]
    # When it was cancelled or moved. Nothing of it counts for this patient from then on.
    cancelled_at: Mapped[dt.datetime | None]
    # The copy that took its place, with another patient or another start.
    moved_to_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("uploads.id", ondelete="SET NULL"), index=True
    )


class CpapDay(Base):
    """How long a CPAP machine was used, dated like nights by the morning."""

    __tablename__ = "cpap_days"

    upload_id: Mapped[UUID] = mapped_column(
        ForeignKey("uploads.id", ondelete="CASCADE"), primary_key=True
    )
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    used_h: Mapped[float]
    # Of a single session's file, when that began; None where the hours are the whole day's.
    session: Mapped[str | None]
