"""Signal whose date is in doubt, and corrections that were made to dates."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import Base, StreamKey, UuidKey


class Hold(Base):
    """Blocks of one boot that belong to no patient until staff place or discard them."""

    __tablename__ = "holds"

    id: Mapped[UuidKey]
    device_id: Mapped[UUID] = mapped_column(ForeignKey("devices.id"), index=True)
    stream_id: Mapped[int] = mapped_column(ForeignKey("streams.id", ondelete="CASCADE"), index=True)
    boot: Mapped[int]
    steps_back: Mapped[int]
    # The name of a `dating.sequences.Doubt`, in lower case.
    reason: Mapped[str]
    # The patient who had the device when the blocks arrived. Erasing them erases these too.
    holder_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("patients.id", ondelete="CASCADE"), index=True
    )
    # By the dates that are in doubt.
    start_us: Mapped[int]
    end_us: Mapped[int]
    # The most that can be added to those dates before a block ends after its own arrival.
    most_shift_us: Mapped[int]
    # What the device's clock suggests adding, where that is known.
    suggested_shift_us: Mapped[int | None]
    first_received_at: Mapped[datetime]
    last_received_at: Mapped[datetime]

    @property
    def likely_shift_us(self) -> int:
        """The suggested shift if it is possible, or else one that ends the signal on arrival."""
        suggested_us = self.suggested_shift_us
        return self.most_shift_us if suggested_us is None else min(suggested_us, self.most_shift_us)


class HeldBlock(Base):
    """A block of a hold, in the binary wire format."""

    __tablename__ = "held_blocks"

    stream_id: Mapped[StreamKey]
    boot: Mapped[int] = mapped_column(primary_key=True)
    seq: Mapped[int] = mapped_column(primary_key=True)
    hold_id: Mapped[UUID] = mapped_column(ForeignKey("holds.id", ondelete="CASCADE"), index=True)
    message: Mapped[bytes]


class ClockCorrection(Base):
    """A shift that was added to the dates of a boot's blocks, and where those blocks now lie."""

    __tablename__ = "clock_corrections"

    stream_id: Mapped[StreamKey]
    boot: Mapped[int] = mapped_column(primary_key=True)
    shift_us: Mapped[int] = mapped_column(primary_key=True)
    start_us: Mapped[int]
    end_us: Mapped[int]
