"""The raw signal, and what is derived from it as it arrives."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import REAL, ForeignKey, Index, UniqueConstraint
from sqlalchemy.dialects.postgresql import ARRAY, INT8MULTIRANGE, Range
from sqlalchemy.orm import Mapped, mapped_column

from nightwave.store.tables.base import Base, CreatedAt, SerialKey, StreamKey


class BlockRow(Base):
    """A block as it arrived, until it is compacted into a chunk."""

    __tablename__ = "blocks"
    __table_args__ = (Index(None, "stream_id", "end_us"),)

    stream_id: Mapped[StreamKey]
    boot: Mapped[int] = mapped_column(primary_key=True)
    seq: Mapped[int] = mapped_column(primary_key=True)
    start_us: Mapped[int]
    end_us: Mapped[int]
    n_frames: Mapped[int]
    received_us: Mapped[int]
    # In the binary wire format.
    message: Mapped[bytes]


class Chunk(Base):
    """Blocks that begin in the same hour, compressed together without loss."""

    __tablename__ = "chunks"
    __table_args__ = (Index(None, "stream_id", "end_us"),)

    id: Mapped[SerialKey]
    stream_id: Mapped[int] = mapped_column(ForeignKey("streams.id", ondelete="CASCADE"))
    start_us: Mapped[int]
    end_us: Mapped[int]
    n_frames: Mapped[int]
    data: Mapped[bytes]


class Boot(Base):
    """Which blocks of one boot have been compacted, so that a resend is still recognised."""

    __tablename__ = "boots"

    stream_id: Mapped[StreamKey]
    boot: Mapped[int] = mapped_column(primary_key=True)
    seqs: Mapped[list[Range[int]]] = mapped_column(INT8MULTIRANGE)
    start_us: Mapped[int]
    end_us: Mapped[int]
    ended: Mapped[bool]


class Tile(Base):
    """Ten minutes of a stream. Bit n of `present` says that its nth epoch was spent in bed."""

    __tablename__ = "tiles"

    stream_id: Mapped[StreamKey]
    start_us: Mapped[int] = mapped_column(primary_key=True)
    present: Mapped[int]
    # Where in the room people were, from radars that give location.
    occupancy: Mapped[bytes | None]


class LiveCursor(Base):
    """Where the next live epoch of a stream begins."""

    __tablename__ = "live_cursors"

    stream_id: Mapped[StreamKey]
    next_us: Mapped[int]


class LiveEpochRow(Base):
    """Ids rise in commit order, so one id tells what a viewer has already seen."""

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
