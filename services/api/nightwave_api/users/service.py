"""What admins do to their clinic's accounts. Each step is put in the audit log."""

from datetime import timedelta
from http import HTTPStatus
from uuid import UUID

from fastapi import HTTPException
from sqlalchemy import Text, cast, delete, literal, select
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.errors import InputError
from nightwave_api.access import ADMINS, Caller, allow
from nightwave_api.auth.logins import end_logins
from nightwave_api.auth.password_links import add_link
from nightwave_api.auth.passwords import (
    generate_password,
    hash_password,
    refuse_common,
    set_password,
)
from nightwave_api.auth.totp import remove_totp
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import InvalidField, conflict, or_404
from nightwave_api.qr import qr_code
from nightwave_api.users.schemas import (
    Account,
    NewColleague,
    NewUser,
    PasswordLinkView,
    UserChange,
    UserView,
)
from nightwave_platform.links import password_url
from nightwave_platform.mail import MailKind
from nightwave_platform.settings import Settings
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.tables import Job, PasswordLink, Role, User

_LINK_VALID_FOR = timedelta(days=3)
_SERVER_COMMAND = "COMMAND nightwave admin"


def add_account(
    db: Session,
    clinic_id: UUID,
    account: Account,
    role: Role,
    patient_id: UUID | None = None,
    *,
    is_own_password: bool = False,
) -> User:
    """Make an account with a password. Whoever calls this has checked that they may."""
    refuse_common(account.password, account.email, "password", is_own=is_own_password)
    user = User(
        clinic_id=clinic_id,
        email=account.email,
        name=account.name,
        role=role,
        patient_id=patient_id,
        password_hash=hash_password(account.password),
        has_own_password=is_own_password,
    )
    return _insert(db, user)


@allow(ADMINS)
def find_user(db: Session, caller: Caller, user_id: UUID) -> User:
    own = select(User).where(User.id == user_id, User.clinic_id == caller.user.clinic_id)
    user = or_404(db.scalar(own), "user")
    caller.touch(db, filter(None, [user.patient_id]))
    return user


@allow(ADMINS)
def list_users(db: Session, caller: Caller, paging: Slice, search: str = "") -> Page[UserView]:
    own = select(User).where(User.clinic_id == caller.user.clinic_id)
    for word in search.split():
        own = own.where((User.name + " " + User.email).icontains(word, autoescape=True))
    page = paging.of(db, own.order_by(User.role, User.name, User.id), UserView.each)
    caller.touch(db, (user.patient_id for user in page.items if user.patient_id))
    return page


@allow(ADMINS)
def mail_errors(db: Session, caller: Caller) -> dict[UUID, str | None]:
    """Return, for each account whose link has not been mailed, what went wrong."""
    subject = literal(f"{MailKind.PASSWORD_LINK}:") + cast(PasswordLink.id, Text)
    unsent = (
        select(User.id, Job.error)
        .join(PasswordLink)
        .join(Job, (Job.kind == JobKind.SEND_MAIL) & (Job.subject == subject))
        .where(User.clinic_id == caller.user.clinic_id, Job.error.is_not(None))
    )
    return dict(db.execute(unsent).all())


@allow(ADMINS)
def create_user(db: Session, caller: Caller, new: NewUser) -> User:
    """Make an account with a password that the admin knows."""
    if (new.role is Role.PATIENT) != (new.patient_id is not None):
        raise InvalidField("patient_id", "goes with the role patient, and with no other")
    if new.patient_id is not None:
        caller.patient(db, new.patient_id)
    user = add_account(db, caller.user.clinic_id, new, new.role, new.patient_id)
    caller.audit(
        db, f"Made an account with the role {new.role}, and set its password", account=user
    )
    return user


@allow(ADMINS)
def add_colleague(db: Session, caller: Caller, new: NewColleague) -> User:
    """Make an account that nobody can sign in to until its password link is used."""
    user = User(clinic_id=caller.user.clinic_id, email=new.email, name=new.name, role=new.role)
    _insert(db, user)
    caller.audit(db, f"Made an account with the role {new.role} for {new.email}", account=user)
    return user


@allow(ADMINS)
def change_user(db: Session, caller: Caller, user: User, change: UserChange) -> None:
    _check_may_manage(caller, user)
    if change.name is not None and change.name != user.name:
        # A patient's name must not outlive their erasure.
        names = "" if user.patient_id else f" from {user.name} to {change.name}"
        caller.audit(db, f"Renamed an account{names}", account=user)
        user.name = change.name
    if change.role is not None and change.role != user.role:
        if user.id == caller.user.id:
            raise conflict("You cannot change your own role.")
        if user.role == Role.PATIENT:
            raise conflict("A patient's account cannot become one of staff.")
        caller.audit(db, f"Changed a role from {user.role} to {change.role}", account=user)
        user.role = change.role
    if change.disabled and user.disabled_at is None:
        if user.id == caller.user.id:
            raise conflict("You cannot disable your own account.")
        user.disabled_at = clock.now()
        end_logins(db, user)
        _end_links(db, user)
        caller.audit(db, "Disabled an account", account=user)
    elif change.disabled is False and user.disabled_at is not None:
        user.disabled_at = None
        caller.audit(db, "Enabled an account", account=user)


@allow(ADMINS)
def make_password_link(
    db: Session, caller: Caller, user: User, settings: Settings, site_url: str, *, by_mail: bool
) -> PasswordLinkView:
    """Make a link in place of any earlier one. The password works until the link is used."""
    _check_may_manage(caller, user)
    if user.disabled_at is not None:
        raise conflict("This account is disabled. Enable it first.")
    _end_links(db, user)
    link = add_link(db, settings, user, _LINK_VALID_FOR, None if by_mail else caller.user.id)
    url = None if by_mail else password_url(settings, site_url, link.id)
    words = "Mailed a password link" if by_mail else "Made a password link, and was shown it"
    caller.audit(db, words, account=user)
    return PasswordLinkView(
        user_id=user.id,
        link=url,
        qr_code=url and qr_code(url),
        mailed_to=user.email if by_mail else None,
        expires_at=link.expires_at,
    )


@allow(ADMINS)
def give_password(db: Session, caller: Caller, user: User) -> str:
    """Replace the password by a generated one, which the admin then knows."""
    _check_may_manage(caller, user)
    caller.audit(db, "Reset a password, and was shown the new one", account=user)
    return _generate_for(db, user)


@allow(ADMINS)
def take_totp(db: Session, caller: Caller, user: User) -> None:
    """Remove the second factor of somebody who has lost their phone and their recovery codes."""
    _check_may_manage(caller, user)
    if user.id == caller.user.id:
        raise conflict("Turn off your own two-step sign-in in your account.")
    if not user.has_totp:
        raise conflict("This account has no two-step sign-in.")
    _remove_totp_of(db, user)
    caller.audit(db, "Removed an account's two-step sign-in", account=user)


def reset_password(db: Session, user: User) -> str:
    """Give an account a generated password, for the server's command line."""
    _audit_command(db, user, "Had their password reset from the server's command line")
    return _generate_for(db, user)


def reset_totp(db: Session, user: User) -> None:
    """Remove an account's second factor, for the server's command line."""
    if not user.has_totp:
        raise InputError(f"{user.email} has no two-step sign-in")
    _remove_totp_of(db, user)
    _audit_command(db, user, "Had their two-step sign-in removed from the server's command line")


def account_for(db: Session, email: str) -> User:
    """Find an account of any clinic, for the server's command line."""
    user = db.scalar(select(User).where(User.email == email.strip().lower()))
    if user is None:
        raise InputError(f"there is no account for {email}")
    return user


def _insert(db: Session, user: User) -> User:
    db.add(user)
    try:
        db.flush()
    except IntegrityError as error:
        whose = "email address, or this patient," if user.patient_id else "email address"
        raise conflict(f"This {whose} already has an account.") from error
    return user


def _check_may_manage(caller: Caller, user: User) -> None:
    if user.is_operator and not caller.user.is_operator:
        raise HTTPException(HTTPStatus.FORBIDDEN, "Only operators may change an operator.")


def _generate_for(db: Session, user: User) -> str:
    if user.has_password:
        user.reset_by_admin_at = clock.now()
    password = generate_password()
    set_password(db, user, password, is_own=False)
    return password


def _remove_totp_of(db: Session, user: User) -> None:
    remove_totp(db, user)
    end_logins(db, user)
    user.reset_by_admin_at = clock.now()


def _end_links(db: Session, user: User) -> None:
    db.execute(delete(PasswordLink).where(PasswordLink.user_id == user.id))


def _audit_command(db: Session, user: User, description: str) -> None:
    Caller(user, None, _SERVER_COMMAND).audit(db, description, account=user)
