"""The mails that Nightwave sends. None holds a patient's name or anything about their health."""

from collections.abc import Callable
from datetime import datetime
from uuid import UUID
from zoneinfo import ZoneInfo

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_platform import links
from nightwave_platform.mail import Mail, MailKind, can_mail, enqueue_mail, send_mail, site_url
from nightwave_platform.settings import Settings
from nightwave_platform.store.clinic.worklist import waiting_counts
from nightwave_platform.store.tables import Clinic, Invitation, PasswordLink, Patient, Role, User

_DIGEST_HOUR = 7


def send_queued_mail(session: Session, settings: Settings, subject: str) -> None:
    """Write and send one mail, unless what it is about has been used, replaced or erased."""
    kind, _, row_id = subject.partition(":")
    mail = _WRITERS[MailKind(kind)](session, settings, UUID(row_id))
    # No transaction waits for the mail server.
    session.commit()
    if mail is not None:
        send_mail(settings, mail)


def enqueue_digests(session: Session, settings: Settings, now: datetime) -> list[UUID]:
    """Ask for the digests that are due, once a day for each clinician, and return whose."""
    user_ids: list[UUID] = []
    for clinic in session.scalars(select(Clinic)).all() if can_mail(settings) else ():
        there = now.astimezone(ZoneInfo(clinic.time_zone))
        if there.hour >= _DIGEST_HOUR:
            due = update(User).where(
                User.clinic_id == clinic.id,
                User.role == Role.CLINICIAN,
                User.wants_digest,
                User.digest_date.is_distinct_from(there.date()),
            )
            user_ids += session.scalars(due.values(digest_date=there.date()).returning(User.id))
    for user_id in user_ids:
        enqueue_mail(session, MailKind.DIGEST, user_id)
    return user_ids


def _password_link(session: Session, settings: Settings, link_id: UUID) -> Mail | None:
    link = session.get(PasswordLink, link_id)
    if link is None or link.expires_at < clock.now():
        return None
    user = session.get_one(User, link.user_id)
    clinic = session.get_one(Clinic, user.clinic_id)
    if user.has_password:
        subject = "Choose a new password for Nightwave"
        opening = "A new password was asked for, for your Nightwave account. Choose it here:"
        closing = "If you did not expect this, do nothing: your password stays as it is."
    else:
        subject = "Your Nightwave account"
        opening = f"{clinic.name} has made you an account in Nightwave. Choose your password here:"
        closing = "If you did not expect this, you can ignore it."
    url = links.password_url(settings, site_url(settings), link.id)
    text = _paragraphs(opening, url, _validity(link.expires_at, clinic.time_zone), closing)
    return Mail(user.email, subject, text)


def _invitation(session: Session, settings: Settings, salt: UUID) -> Mail | None:
    invitation = session.scalar(select(Invitation).where(Invitation.salt == salt))
    if invitation is None or invitation.email is None or invitation.expires_at < clock.now():
        return None
    patient = session.get_one(Patient, invitation.patient_id)
    clinic = session.get_one(Clinic, patient.clinic_id)
    text = _paragraphs(
        f"{clinic.name} invites you to Nightwave. Make your account here:",
        links.invitation_url(settings, site_url(settings), salt),
        _validity(invitation.expires_at, patient.time_zone),
        "Do not pass it on. If you did not expect this, you can ignore it.",
    )
    return Mail(invitation.email, "Your invitation to Nightwave", text)


def _digest(session: Session, settings: Settings, user_id: UUID) -> Mail | None:
    user = session.get(User, user_id)
    if user is None or user.disabled_at or not user.wants_digest or not user.has_password:
        return None
    waiting = waiting_counts(session, user)
    counts = {
        "New alerts": waiting.new_alerts,
        "Unread diary notes": waiting.diary_notes,
        "Reports to sign": waiting.reports_to_sign,
        "Other tasks": waiting.other_tasks,
    }
    if not any(counts.values()):
        return None
    site = site_url(settings)
    text = _paragraphs(
        "Waiting for you, among your patients and those with no responsible clinician:",
        "\n".join(f"  {label}: {count}" for label, count in counts.items() if count),
        f"{site}/worklist",
        f"You can turn this daily mail off at {site}/account",
    )
    return Mail(user.email, "Your Nightwave worklist today", text)


def _validity(expires_at: datetime, zone: str) -> str:
    there = expires_at.astimezone(ZoneInfo(zone))
    return f"The link works once, until {there.day} {there:%B %Y, %H:%M} ({zone})."


def _paragraphs(*paragraphs: str) -> str:
    return "\n\n".join(paragraphs) + "\n"


_WRITERS: dict[MailKind, Callable[[Session, Settings, UUID], Mail | None]] = {
    MailKind.PASSWORD_LINK: _password_link,
    MailKind.INVITATION: _invitation,
    MailKind.DIGEST: _digest,
}
