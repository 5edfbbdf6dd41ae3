"""Clinics, the people in them, their logins and the record of what they did."""

from datetime import datetime
from enum import StrEnum
from uuid import UUID

from sqlalchemy import CheckConstraint, ForeignKey, Index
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


class Role(StrEnum):
    ADMIN = "admin"
    CLINICIAN = "clinician"
    PATIENT = "patient"


class Clinic(Base):
    __tablename__ = "clinics"

    id: Mapped[UuidKey]
    name: Mapped[str]
    time_zone: Mapped[str]
    created_at: Mapped[CreatedAt]
    # Only those that differ from the defaults.
    thresholds: Mapped[Json] = mapped_column(default=dict)


class User(Base):
    __tablename__ = "users"
    __table_args__ = (
        CheckConstraint("(role = 'patient') = (patient_id IS NOT NULL)", name="patient_role"),
    )

    id: Mapped[UuidKey]
    clinic_id: Mapped[ClinicId]
    role: Mapped[str]
    # An operator may also found clinics, but sees no more of their data than any other admin.
    is_operator: Mapped[bool] = mapped_column(default=False)
    email: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    password_hash: Mapped[str]
    patient_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("patients.id", ondelete="CASCADE"), unique=True
    )
    created_at: Mapped[CreatedAt]
    disabled_at: Mapped[datetime | None]


class Login(Base):
    """One signed-in app or browser. Only hashes of its tokens are kept."""

    __tablename__ = "logins"

    id: Mapped[UuidKey]
    user_id: Mapped[UUID] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)
    access_hash: Mapped[bytes] = mapped_column(unique=True)
    access_expires_at: Mapped[datetime]
    refresh_hash: Mapped[bytes] = mapped_column(unique=True)
    # The refresh token before this one: seeing it again means that it was copied.
    spent_refresh_hash: Mapped[bytes | None] = mapped_column(index=True)
    refresh_expires_at: Mapped[datetime]
    created_at: Mapped[CreatedAt]


class LoginAttempt(Base):
    """A password check that has not succeeded."""

    __tablename__ = "login_attempts"

    id: Mapped[SerialKey]
    account_hash: Mapped[bytes] = mapped_column(index=True)
    address: Mapped[str] = mapped_column(index=True)
    at: Mapped[CreatedAt]


class AuditEvent(Base):
    """Holds ids and no foreign keys, so that it outlives an erased patient."""

    __tablename__ = "audit_events"
    __table_args__ = (Index(None, "clinic_id", "id"), Index(None, "patient_id", "at"))

    id: Mapped[SerialKey]
    at: Mapped[CreatedAt]
    clinic_id: Mapped[UUID]
    user_id: Mapped[UUID]
    patient_id: Mapped[UUID]
    action: Mapped[str]


class Invitation(Base):
    __tablename__ = "invitations"

    patient_id: Mapped[PatientId] = mapped_column(primary_key=True)
    code_hash: Mapped[bytes] = mapped_column(unique=True)
    expires_at: Mapped[datetime]
