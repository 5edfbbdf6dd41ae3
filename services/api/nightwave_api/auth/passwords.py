"""Argon2 passwords, and the throttle on guessing them."""

import hashlib
import secrets
import threading
import unicodedata
from datetime import timedelta
from functools import cache
from http import HTTPStatus

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from fastapi import HTTPException
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from nightwave_platform.store.tables import LoginAttempt, User

_WINDOW = timedelta(minutes=15)
_FAILURES_PER_ACCOUNT = 10
_FAILURES_PER_ADDRESS = 100

_hasher = PasswordHasher()
# Each hash takes 64 MB.
_hashing = threading.Semaphore(2)


def hash_password(password: str) -> str:
    with _hashing:
        return _hasher.hash(_normal(password))


def generate_password() -> str:
    return secrets.token_urlsafe(12)


def check_password(db: Session, email: str, password: str, address: str) -> User | None:
    """Commits. An unknown account takes as long, and is throttled alike."""
    attempt = LoginAttempt(account_hash=_account_hash(email), address=address)
    db.add(attempt)
    # Counted as failed from the start, so that guesses made in parallel see each other.
    db.commit()
    recent = select(func.count()).where(LoginAttempt.at > func.now() - _WINDOW)
    for same, most in (
        (LoginAttempt.account_hash == attempt.account_hash, _FAILURES_PER_ACCOUNT),
        (LoginAttempt.address == address, _FAILURES_PER_ADDRESS),
    ):
        if db.execute(recent.where(same)).scalar_one() > most:
            db.execute(delete(LoginAttempt).where(LoginAttempt.id == attempt.id))
            db.commit()
            raise HTTPException(
                HTTPStatus.TOO_MANY_REQUESTS,
                "Too many wrong passwords. Try again in 15 minutes.",
                {"Retry-After": str(_WINDOW.seconds)},
            )
    user = db.scalar(select(User).where(User.email == email, User.disabled_at.is_(None)))
    stored = (user.password_hash if user else None) or _nobodys_hash()
    try:
        with _hashing:
            _hasher.verify(stored, _normal(password))
    except VerificationError:
        return None
    forget_failures(db, email)
    return user


def forget_failures(db: Session, email: str) -> None:
    db.execute(delete(LoginAttempt).where(LoginAttempt.account_hash == _account_hash(email)))


def _account_hash(email: str) -> bytes:
    return hashlib.sha256(email.encode()).digest()


def _normal(password: str) -> str:
    """Keyboards differ in how they compose accents."""
    return unicodedata.normalize("NFKC", password)


@cache
def _nobodys_hash() -> str:
    return hash_password(generate_password())
