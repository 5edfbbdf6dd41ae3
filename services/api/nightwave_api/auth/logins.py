"""Opaque tokens: a short-lived one for requests, and a single-use one to get the next pair."""

import hashlib
import secrets
from datetime import timedelta
from typing import Literal
from uuid import UUID

from pydantic import BaseModel
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_platform.store.tables import Login, User


class Tokens(BaseModel):
    access_token: str
    refresh_token: str
    token_type: Literal["bearer"] = "bearer"
    expires_in: int


def start_login(db: Session, user: User, access_s: int, refresh_s: int) -> Tokens:
    login = Login(user_id=user.id)
    tokens = _issue(login, access_s, refresh_s)
    db.add(login)
    return tokens


def refresh_login(db: Session, refresh_token: str, access_s: int, refresh_s: int) -> Tokens | None:
    presented = token_hash(refresh_token)
    login = db.scalar(
        select(Login)
        .where(Login.refresh_hash == presented, Login.refresh_expires_at > func.now())
        .with_for_update()
    )
    if login is None:
        # Two parties hold this token, and there is no telling which is the thief.
        db.execute(delete(Login).where(Login.spent_refresh_hash == presented))
        db.commit()
        return None
    login.spent_refresh_hash = presented
    return _issue(login, access_s, refresh_s)


def find_login(db: Session, access_token: str) -> tuple[UUID, User] | None:
    return db.execute(
        select(Login.id, User)
        .join(User)
        .where(
            Login.access_hash == token_hash(access_token),
            Login.access_expires_at > func.clock_timestamp(),
            User.disabled_at.is_(None),
        )
    ).first()


def end_logins(db: Session, user: User, *, keep: UUID | None = None) -> None:
    db.execute(delete(Login).where(Login.user_id == user.id, Login.id.is_distinct_from(keep)))


def new_token() -> str:
    return secrets.token_urlsafe(32)


def token_hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _issue(login: Login, access_s: int, refresh_s: int) -> Tokens:
    tokens = Tokens(access_token=new_token(), refresh_token=new_token(), expires_in=access_s)
    login.access_hash = token_hash(tokens.access_token)
    login.refresh_hash = token_hash(tokens.refresh_token)
    login.access_expires_at = clock.now() + timedelta(seconds=access_s)
    login.refresh_expires_at = clock.now() + timedelta(seconds=refresh_s)
    return tokens
