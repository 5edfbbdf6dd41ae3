"""Hashing, checking and replacing passwords, and refusing those that are easy to guess."""

import secrets
import threading
import unicodedata
from functools import cache
from uuid import UUID

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import delete
from sqlalchemy.orm import Session
from zxcvbn import zxcvbn

from nightwave_api.auth.logins import end_logins
from nightwave_api.auth.throttle import forget_failures
from nightwave_api.problems import InvalidField
from nightwave_platform.store.tables import PasswordLink, User

_LEAST_GUESSES = 10**8
# A password that an admin sets is meant to be replaced, and programs already send such passwords.
_LEAST_GUESSES_IF_TEMPORARY = 10**6
# zxcvbn takes no more, since its time grows steeply with the length.
_JUDGED_CHARACTERS = 72

_hasher = PasswordHasher()
# Each hash takes 64 MB.
_hashing = threading.Semaphore(2)
# zxcvbn keeps the words that it is given in a global.
_judging = threading.Lock()


def hash_password(password: str) -> str:
    with _hashing:
        return _hasher.hash(_normal(password))


def generate_password() -> str:
    return secrets.token_urlsafe(12)


def is_password_of(user: User | None, password: str) -> bool:
    """Check a password. It takes as long when there is no such account."""
    try:
        with _hashing:
            stored = user.password_hash if user else None
            return _hasher.verify(stored or _nobodys_hash(), _normal(password))
    except VerificationError:
        return False


def refuse_common(password: str, email: str, field: str, *, is_own: bool = True) -> None:
    """Refuse a well-known password, or one made of few common words, dates or runs of keys."""
    with _judging:
        guesses = zxcvbn(_normal(password)[:_JUDGED_CHARACTERS], ["nightwave", email])["guesses"]
    if guesses < (_LEAST_GUESSES if is_own else _LEAST_GUESSES_IF_TEMPORARY):
        raise InvalidField(field, "must not be too common or easy to guess; try unrelated words")


def set_password(
    db: Session, user: User, password: str, *, is_own: bool, keep_login: UUID | None = None
) -> None:
    """Replace the password, and end every other way in that the old one may have opened."""
    user.password_hash, user.has_own_password = hash_password(password), is_own
    end_logins(db, user, keep=keep_login)
    db.execute(delete(PasswordLink).where(PasswordLink.user_id == user.id))
    forget_failures(db, user.email)


def _normal(password: str) -> str:
    """Compose accents in one way, since keyboards differ."""
    return unicodedata.normalize("NFKC", password)


@cache
def _nobodys_hash() -> str:
    return _hasher.hash(generate_password())
