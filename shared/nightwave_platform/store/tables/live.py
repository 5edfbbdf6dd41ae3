"""Live stages, and how far each stream has been staged."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import REAL, ForeignKey, Index, UniqueConstraint
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import Base, CreatedAt, PatientId, SerialKey, StreamKey


class LiveCursor(Base):
    """Where the next live epoch of a stream begins."""

    __tablename__ = "live_cursors"

    stream_id: Mapped[StreamKey]
    next_us: Mapped[int]


class LiveCheckpoint(Base):
    """What live staging remembered of a stream at one time. Losing it only costs a replay."""

    __tablename__ = "live_checkpoints"

    stream_id: Mapped[StreamKey]
    # It holds two minutes of their breathing, and so is erased with them.
    patient_id: Mapped[PatientId]
    at_us: Mapped[int]
    # It is of use only while the stream's `rewinds` and the live network are the same.
    rewinds: Mapped[int]
    model: Mapped[str]
    data: Mapped[bytes]


class LiveEpochRow(Base):
    """30 s of a bed, staged live. Ids rise in commit order, so one id is a viewer's cursor."""

    __tablename__ = "live_epochs"
    __table_args__ = (
        UniqueConstraint("stream_id", "start_at"),
        Index(None, "clinic_id", "id"),
        Index(None, "patient_id", "start_at"),
    )

    id: Mapped[SerialKey]
    stream_id: Mapped[int] = mapped_column(ForeignKey("streams.id", ondelete="CASCADE"))
    clinic_id: Mapped[UUID]
    patient_id: Mapped[UUID] = mapped_column(ForeignKey("patients.id", ondelete="CASCADE"))
    start_at: Mapped[datetime]
    created_at: Mapped[CreatedAt]
    stage: Mapped[str]
    probabilities: Mapped[list[float] | None] = mapped_column(ARRAY(REAL))
    breathing_rate_per_min: Mapped[float | None]
    quality: Mapped[float]
    present: Mapped[bool | None]
    # For display only: signed bytes, evenly spread over the epoch; -128 is missing.
    trace: Mapped[bytes]
    # signal.evidence.Evidence; None in rows of the first release.
    evidence: Mapped[str | None]
