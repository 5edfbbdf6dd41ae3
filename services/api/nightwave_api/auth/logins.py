"""Opaque tokens: a short-lived one for requests, and a single-use one to get the next pair."""

import base64
import hashlib
import secrets
from datetime import timedelta
from uuid import UUID

from sqlalchemy import bindparam, delete, func, or_, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_api.auth.schemas import Tokens
from nightwave_platform.settings import Settings
from nightwave_platform.store.tables import Login, User

_RETRY_WITHIN = timedelta(seconds=60)

# Built once, since every request and every look of a live viewer runs it.
_BY_ACCESS_HASH = (
    select(Login.id, Login.retry_until, User)
    .join(User)
    .where(Login.access_hash == bindparam("hash"), User.disabled_at.is_(None))
    .where(Login.access_expires_at > func.clock_timestamp())
)


def start_login(db: Session, user: User, access_s: int, refresh_s: int) -> Tokens:
    login = Login(user_id=user.id)
    tokens = Tokens(
        access_token=secrets.token_urlsafe(32),
        refresh_token=secrets.token_urlsafe(32),
        expires_in=access_s,
    )
    _store(login, tokens, refresh_s)
    db.add(login)
    return tokens


def lock_login(db: Session, refresh_token: str) -> Login | None:
    """Return the login that was given this refresh token, now or at any time before."""
    presented = token_hash(refresh_token)
    return db.scalar(
        select(Login)
        .where(
            or_(
                Login.refresh_hash == presented,
                Login.spent_refresh_hash == presented,
                Login.first_refresh_hash == token_hash(_first(refresh_token)),
            ),
            Login.refresh_expires_at > func.now(),
        )
        .with_for_update()
    )


def renew(settings: Settings, login: Login, refresh_token: str) -> Tokens | None:
    """Trade a refresh token for the next pair. None if it is being reused, and so was copied.

    The pair is derived from the token, so a retry gets the very answer that was lost.
    """
    presented, first = token_hash(refresh_token), _first(refresh_token)
    if presented == login.refresh_hash:
        login.spent_refresh_hash, login.first_refresh_hash = presented, token_hash(first)
        login.retry_until = clock.now() + _RETRY_WITHIN
    elif presented != login.spent_refresh_hash or not _may_retry(login):
        return None
    tokens = Tokens(
        access_token=_derive(settings, f"access:{refresh_token}"),
        refresh_token=f"{first}.{_derive(settings, f'refresh:{refresh_token}')}",
        expires_in=settings.access_token_s,
    )
    _store(login, tokens, settings.refresh_token_s)
    return tokens


def find_login(db: Session, access_token: str) -> tuple[UUID, User] | None:
    """Return the login's id and its user. Commits when a refreshed token is first used."""
    found = db.execute(_BY_ACCESS_HASH, {"hash": token_hash(access_token)}).first()
    if found is None:
        return None
    login_id, retry_until, user = found
    if retry_until is not None:
        # The refresh's answer has arrived, so whoever sends that refresh again is not retrying.
        this = Login.access_hash == token_hash(access_token)
        db.execute(update(Login).where(this).values(retry_until=None))
        db.commit()
    return login_id, user


def end_logins(db: Session, user: User, *, keep: UUID | None = None) -> None:
    db.execute(delete(Login).where(Login.user_id == user.id, Login.id.is_distinct_from(keep)))


def token_hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _may_retry(login: Login) -> bool:
    return login.retry_until is not None and clock.now() <= login.retry_until


def _first(refresh_token: str) -> str:
    return refresh_token.partition(".")[0]


def _derive(settings: Settings, purpose: str) -> str:
    return base64.urlsafe_b64encode(settings.derive_key(purpose)).decode().rstrip("=")


def _store(login: Login, tokens: Tokens, refresh_s: int) -> None:
    login.access_hash = token_hash(tokens.access_token)
    login.refresh_hash = token_hash(tokens.refresh_token)
    login.access_expires_at = clock.now() + timedelta(seconds=tokens.expires_in)
    login.refresh_expires_at = clock.now() + timedelta(seconds=refresh_s)
