"""The raw signal."""

from sqlalchemy import ForeignKey, Index
from sqlalchemy.dialects.postgresql import INT8MULTIRANGE, Range
from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import Base, SerialKey, StreamKey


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
