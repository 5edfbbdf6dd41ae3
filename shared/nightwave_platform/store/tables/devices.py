"""Devices, their streams, and whose bed each stream is when."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import CheckConstraint, ForeignKey, Index, UniqueConstraint, false, literal_column
from sqlalchemy.dialects.postgresql import ExcludeConstraint
from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import (
    Base,
    ClinicId,
    CreatedAt,
    Json,
    PatientId,
    SerialKey,
    UuidKey,
)


class Device(Base):
    """An MQTT client that belongs to a clinic."""

    __tablename__ = "devices"

    id: Mapped[UuidKey]
    clinic_id: Mapped[ClinicId]
    name: Mapped[str]
    shard: Mapped[int]
    created_at: Mapped[CreatedAt]
    revoked_at: Mapped[datetime | None]
    # The latest wire.Status, when it arrived, and how far the device's clock was ahead then.
    status: Mapped[Json | None]
    status_at: Mapped[datetime | None]
    clock_offset_s: Mapped[float | None]
    # A `dating.clocks.Clock`, once a status has given the time.
    clock: Mapped[Json | None]
    refused_messages: Mapped[int] = mapped_column(default=0)
    # See `store.signal.old_nodes`.
    nan_is_empty_until_us: Mapped[int] = mapped_column(server_default="0")
    has_shown_absence: Mapped[bool] = mapped_column(server_default=false())


class Stream(Base):
    """A device's bed, or an uploaded recording (which has no device)."""

    __tablename__ = "streams"
    __table_args__ = (UniqueConstraint("device_id", "bed"),)

    id: Mapped[SerialKey]
    device_id: Mapped[UUID | None] = mapped_column(ForeignKey("devices.id"))
    bed: Mapped[int] = mapped_column(default=0)
    # A discovered bed has no blocks of its own: it is this area of the room stream's.
    room_id: Mapped[int | None] = mapped_column(ForeignKey("streams.id"), index=True)
    area: Mapped[Json | None]
    # What an uploaded file said of itself: sensor, channels, warnings.
    origin: Mapped[Json | None]
    # The end of the latest block, and of the latest one marked as last.
    head_us: Mapped[int] = mapped_column(server_default="0")
    ended_us: Mapped[int] = mapped_column(server_default="0")
    received_at: Mapped[datetime | None]
    # What changed since night detection last began, and what it still has to go through.
    changed_from_us: Mapped[int | None]
    changed_to_us: Mapped[int | None]
    survey_from_us: Mapped[int | None]
    survey_to_us: Mapped[int | None]
    # How often signal was taken out again. Live staging starts afresh when this changes.
    rewinds: Mapped[int] = mapped_column(server_default="0")
    # Packed `dating.sequences`. They are here because ingest locks and writes this row anyway.
    sequences: Mapped[bytes | None] = mapped_column(deferred=True)
    # The end of its latest erased period.
    erased_until_us: Mapped[int] = mapped_column(server_default="0")

    @property
    def source_id(self) -> int:
        """The stream that holds this one's blocks."""
        return self.room_id or self.id


class ErasedPeriod(Base):
    """A time in which a stream was an erased patient's. Signal dated in it is not stored."""

    __tablename__ = "erased_periods"

    id: Mapped[SerialKey]
    stream_id: Mapped[int] = mapped_column(ForeignKey("streams.id", ondelete="CASCADE"), index=True)
    from_us: Mapped[int]
    to_us: Mapped[int]


class Assignment(Base):
    """A period in which a stream's signal is one patient's."""

    __tablename__ = "assignments"
    __table_args__ = (
        CheckConstraint("starts_at <= ends_at", name="order"),
        # A one-point range stands in for equality, which would need the btree_gist extension.
        ExcludeConstraint(
            (literal_column("int8range(stream_id, stream_id, '[]')"), "&&"),
            (literal_column("tstzrange(starts_at, ends_at)"), "&&"),
            name="one_patient_at_a_time",
        ),
    )

    id: Mapped[UuidKey]
    stream_id: Mapped[int] = mapped_column(ForeignKey("streams.id", ondelete="CASCADE"), index=True)
    patient_id: Mapped[PatientId]
    starts_at: Mapped[datetime]
    ends_at: Mapped[datetime | None]


class RefusedMessage(Base):
    """A message that ingest could not use, kept for a while for whoever builds the device."""

    __tablename__ = "refused_messages"
    __table_args__ = (Index(None, "device_id", "boot", "seq"),)

    id: Mapped[SerialKey]
    device_id: Mapped[UUID] = mapped_column(ForeignKey("devices.id"), index=True)
    received_at: Mapped[CreatedAt]
    boot: Mapped[int | None]
    seq: Mapped[int | None]
    reason: Mapped[str]
    message: Mapped[bytes]
