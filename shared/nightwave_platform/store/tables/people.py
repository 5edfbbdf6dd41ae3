"""Clinics, the people in them, their logins and the record of what they did."""

from datetime import date, datetime
from enum import StrEnum
from typing import Annotated
from uuid import UUID

from sqlalchemy import CheckConstraint, ForeignKey, Index, false, true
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

_UserId = Annotated[UUID, mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)]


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
    # Whether staff must sign in with a second factor.
    requires_totp: Mapped[bool] = mapped_column(default=False, server_default=false())


class User(Base):
    __tablename__ = "users"
    __table_args__ = (
        CheckConstraint("(role = 'patient') = (patient_id IS NOT NULL)", name="patient_role"),
    )

    id: Mapped[UuidKey]
    clinic_id: Mapped[ClinicId]
    role: Mapped[str]
    # An operator may also create clinics, but sees no more of their data than any other admin.
    is_operator: Mapped[bool] = mapped_column(default=False)
    email: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    # None until an invited colleague has chosen a password.
    password_hash: Mapped[str | None]
    patient_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("patients.id", ondelete="CASCADE"), unique=True
    )
    created_at: Mapped[CreatedAt]
    disabled_at: Mapped[datetime | None]
    # False while the password is one that somebody else set, or may have set.
    has_own_password: Mapped[bool] = mapped_column(default=False, server_default=false())
    # When an admin last reset the way into this account, and so could have taken it over.
    reset_by_admin_at: Mapped[datetime | None]
    # The TOTP secret is derived from this and the secret key. It is set when enrolment begins.
    totp_salt: Mapped[UUID | None]
    # The 30 s step of the last code that was accepted. None until enrolment is finished.
    totp_last_step: Mapped[int | None]
    wants_digest: Mapped[bool] = mapped_column(default=True, server_default=true())
    # The clinic's local date for which the daily digest was last queued.
    digest_date: Mapped[date | None]

    @property
    def has_password(self) -> bool:
        return self.password_hash is not None

    @property
    def has_totp(self) -> bool:
        return self.totp_last_step is not None


class RecoveryCode(Base):
    """An unused code that stands in for TOTP once."""

    __tablename__ = "recovery_codes"

    code_hash: Mapped[bytes] = mapped_column(primary_key=True)
    user_id: Mapped[_UserId]


class PasswordLink(Base):
    """A link with which an account's password can be chosen once."""

    __tablename__ = "password_links"

    # The link's token is derived from this and the secret key.
    id: Mapped[UuidKey]
    user_id: Mapped[_UserId]
    token_hash: Mapped[bytes] = mapped_column(unique=True)
    # The admin who was shown the link. None if it went only to the account's mailbox.
    shown_to: Mapped[UUID | None]
    created_at: Mapped[CreatedAt]
    expires_at: Mapped[datetime]


class Login(Base):
    """One signed-in app or browser. Only hashes of its tokens are kept."""

    __tablename__ = "logins"

    id: Mapped[UuidKey]
    user_id: Mapped[_UserId]
    access_hash: Mapped[bytes] = mapped_column(unique=True)
    access_expires_at: Mapped[datetime]
    refresh_hash: Mapped[bytes] = mapped_column(unique=True)
    # The refresh token before this one, and until when it may be sent again as a retry.
    spent_refresh_hash: Mapped[bytes | None] = mapped_column(index=True)
    retry_until: Mapped[datetime | None]
    # The first refresh token. All later ones begin with it, so reuse of any of them is noticed.
    first_refresh_hash: Mapped[bytes | None] = mapped_column(index=True)
    refresh_expires_at: Mapped[datetime]
    created_at: Mapped[CreatedAt]


class LoginAttempt(Base):
    """A check of a password or a code that has not succeeded."""

    __tablename__ = "login_attempts"

    id: Mapped[SerialKey]
    account_hash: Mapped[bytes] = mapped_column(index=True)
    address: Mapped[str] = mapped_column(index=True)
    at: Mapped[CreatedAt]


class AuditEvent(Base):
    """Something that a user saw or did. It has no foreign keys, so it outlives an erasure."""

    __tablename__ = "audit_events"
    __table_args__ = (Index(None, "clinic_id", "id"), Index(None, "patient_id", "at"))

    id: Mapped[SerialKey]
    at: Mapped[CreatedAt]
    clinic_id: Mapped[UUID]
    user_id: Mapped[UUID]
    patient_id: Mapped[UUID | None]
    # The method and the route.
    action: Mapped[str]
    # What was done, in words. None where the route says it all.
    description: Mapped[str | None]
    # The account that was made, changed or signed in to.
    account_id: Mapped[UUID | None]


class Invitation(Base):
    """A code with which a patient can make their account once."""

    __tablename__ = "invitations"

    patient_id: Mapped[PatientId] = mapped_column(primary_key=True)
    code_hash: Mapped[bytes] = mapped_column(unique=True)
    expires_at: Mapped[datetime]
    # The code is derived from this and the secret key, so that a worker can put it in a mail.
    salt: Mapped[UUID | None]
    # Where it is to be mailed.
    email: Mapped[str | None]
