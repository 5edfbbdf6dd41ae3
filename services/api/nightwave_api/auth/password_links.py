"""One-time links with which people choose their own password."""

from datetime import timedelta
from http import HTTPStatus
from uuid import UUID, uuid4

from fastapi import HTTPException
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_api.auth.logins import find_login, token_hash
from nightwave_api.auth.passwords import refuse_common, set_password
from nightwave_api.auth.schemas import LinkUse
from nightwave_api.auth.service import Visitor
from nightwave_api.problems import conflict
from nightwave_platform.links import password_token
from nightwave_platform.mail import MailKind, can_mail, enqueue_mail
from nightwave_platform.settings import Settings
from nightwave_platform.store.tables import PasswordLink, User

_FORGOTTEN_VALID_FOR = timedelta(hours=1)
# So that nobody can fill a mailbox by asking again and again.
_MOST_LINKS_AN_HOUR = 3


def require_mail(settings: Settings) -> None:
    if not can_mail(settings):
        raise conflict("This server is not set up to send mail.")


def add_link(
    db: Session, settings: Settings, user: User, valid_for: timedelta, shown_to: UUID | None = None
) -> PasswordLink:
    """Make a link, which is mailed to the account unless it is to be shown to an admin."""
    link_id = uuid4()
    link = PasswordLink(
        id=link_id,
        user_id=user.id,
        token_hash=token_hash(password_token(settings, link_id)),
        shown_to=shown_to,
        expires_at=clock.now() + valid_for,
    )
    db.add(link)
    if shown_to is None:
        require_mail(settings)
        enqueue_mail(db, MailKind.PASSWORD_LINK, link_id)
    return link


def mail_forgotten_password(db: Session, settings: Settings, visitor: Visitor, email: str) -> None:
    """Mail a link if there is such an account. The caller does not learn whether there is."""
    require_mail(settings)
    active = select(User).where(User.email == email, User.disabled_at.is_(None))
    user = db.scalar(active.with_for_update(key_share=True))
    if user is None:
        return
    recent = select(func.count()).where(
        PasswordLink.user_id == user.id, PasswordLink.created_at > func.now() - timedelta(hours=1)
    )
    if db.execute(recent).scalar_one() < _MOST_LINKS_AN_HOUR:
        add_link(db, settings, user, _FORGOTTEN_VALID_FOR)
        visitor.audit(db, user, "Was mailed a password link, asked for on the sign-in page")


def account_of(db: Session, token: str) -> User:
    """Return the account that a link is for, without using the link up."""
    return _lock_link(db, token)[1]


def use_link(db: Session, visitor: Visitor, use: LinkUse, access_token: str | None) -> User:
    """Set the password. This signs nobody in, so a second factor is still asked for.

    `access_token` is that of whoever is signed in where the link was opened, if anybody is.
    """
    present = find_login(db, access_token) if access_token else None
    link, user = _lock_link(db, use.token)
    refuse_common(use.password, user.email, "password")
    is_own = True
    if link.shown_to is None:
        words = "Chose a password through a link that was mailed to them"
        # Nobody can change an account's address, so this is its owner.
        user.reset_by_admin_at = None
    else:
        words = "Chose a password through a link that an admin was shown"
        if user.has_password:
            user.reset_by_admin_at = clock.now()
        if present is not None and present[1].id == link.shown_to != user.id:
            words, is_own = f"{words}, while signed in as that admin", False
    set_password(db, user, use.password, is_own=is_own)
    visitor.audit(db, user, words)
    return user


def _lock_link(db: Session, token: str) -> tuple[PasswordLink, User]:
    found = db.execute(
        select(PasswordLink, User)
        .join(User)
        .where(
            PasswordLink.token_hash == token_hash(token),
            PasswordLink.expires_at > func.now(),
            User.disabled_at.is_(None),
        )
        .with_for_update(of=PasswordLink)
    ).first()
    if found is None:
        detail = "This link has been used or has expired. Ask for a new one."
        raise HTTPException(HTTPStatus.NOT_FOUND, detail)
    link, user = found
    return link, user
