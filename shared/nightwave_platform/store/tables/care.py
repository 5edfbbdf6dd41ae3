"""What clinicians and patients add to the nights."""

import datetime as dt
from uuid import UUID

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import (
    AuthorId,
    Base,
    ClinicId,
    CreatedAt,
    PatientId,
    UuidKey,
)


class Alert(Base):
    """Raised once, and open for as long as its cause lasts."""

    __tablename__ = "alerts"
    __table_args__ = (
        Index(
            "uq_open_alerts",
            "patient_id",
            "concern",
            unique=True,
            postgresql_where=text("resolved_at IS NULL"),
        ),
    )

    id: Mapped[UuidKey]
    patient_id: Mapped[PatientId]
    concern: Mapped[str]
    urgency: Mapped[int]
    reason: Mapped[str]
    raised_at: Mapped[CreatedAt]
    acknowledged_at: Mapped[dt.datetime | None]
    acknowledged_by_id: Mapped[AuthorId]
    resolved_at: Mapped[dt.datetime | None]
    # The name as it was then, and what they did about it.
    acknowledged_by_name: Mapped[str | None]
    acknowledgement_note: Mapped[str] = mapped_column(server_default="")


class Webhook(Base):
    __tablename__ = "webhooks"

    id: Mapped[UuidKey]
    clinic_id: Mapped[ClinicId]
    url: Mapped[str]
    created_at: Mapped[CreatedAt]


class Delivery(Base):
    __tablename__ = "deliveries"

    id: Mapped[UuidKey]
    webhook_id: Mapped[UUID] = mapped_column(
        ForeignKey("webhooks.id", ondelete="CASCADE"), index=True
    )
    alert_id: Mapped[UUID] = mapped_column(ForeignKey("alerts.id", ondelete="CASCADE"), index=True)
    created_at: Mapped[CreatedAt]
    delivered_at: Mapped[dt.datetime | None]


class Treatment(Base):
    __tablename__ = "treatments"

    id: Mapped[UuidKey]
    patient_id: Mapped[PatientId]
    kind: Mapped[str]
    label: Mapped[str]
    starts_on: Mapped[dt.date]
    ends_on: Mapped[dt.date | None]


class BedWindow(Base):
    """For the nights dated after `starts_on`, up to and including `ends_on`."""

    __tablename__ = "bed_windows"

    id: Mapped[UuidKey]
    patient_id: Mapped[PatientId]
    bedtime: Mapped[dt.time]
    rise_time: Mapped[dt.time]
    starts_on: Mapped[dt.date]
    ends_on: Mapped[dt.date | None]
    author_id: Mapped[AuthorId]
    created_at: Mapped[CreatedAt]


class DiaryEntry(Base):
    """A night as the patient remembers it, dated like nights by its morning."""

    __tablename__ = "diary_entries"
    __table_args__ = (
        Index(
            "ix_unread_diary_notes",
            "patient_id",
            postgresql_where=text("note <> '' AND acknowledged_at IS NULL"),
        ),
    )

    patient_id: Mapped[PatientId] = mapped_column(primary_key=True)
    date: Mapped[dt.date] = mapped_column(primary_key=True)
    bedtime: Mapped[dt.time]
    rise_time: Mapped[dt.time]
    latency_min: Mapped[int]
    awake_min: Mapped[int]
    rating: Mapped[int]
    note: Mapped[str]
    # Set when the patient's time zone changes; None is their present one.
    time_zone: Mapped[str | None]
    # A note stays on the worklist until staff acknowledge it, and returns if it is changed.
    acknowledged_at: Mapped[dt.datetime | None]
    acknowledged_by_name: Mapped[str | None]
    acknowledgement_note: Mapped[str] = mapped_column(server_default="")


class QuestionnaireTotal(Base):
    __tablename__ = "questionnaire_totals"

    id: Mapped[UuidKey]
    patient_id: Mapped[PatientId]
    kind: Mapped[str]
    date: Mapped[dt.date]
    total: Mapped[int]
    author_id: Mapped[AuthorId]
    created_at: Mapped[CreatedAt]
