"""Slows whoever guesses passwords or codes, and nobody else.

Failures are counted for each pair of an account and a source, which is an address or a browser
that has signed in to that account before. A pair without failures is never refused, so a guesser
can lock out neither their neighbours nor their victim.
"""

import hashlib
import ipaddress
import math
from dataclasses import dataclass
from datetime import timedelta
from http import HTTPStatus

from fastapi import HTTPException
from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import Session

from nightwave_platform.store.tables import LoginAttempt

_REMEMBERED = timedelta(days=1)
_FIRST_WAIT_S, _LONGEST_WAIT_S = 60, 900
# This many failures in an hour, at one address or on one account, leave its pairs fewer tries.
_UNDER_ATTACK = timedelta(hours=1)
_ATTACK_FROM_ADDRESS, _ATTACK_ON_ACCOUNT = 100, 30


@dataclass(frozen=True)
class Source:
    """Where guesses come from, and how many may fail before each further one must wait."""

    key: str
    free_tries: int = 10
    free_tries_under_attack: int = 2

    @classmethod
    def at(cls, address: str) -> "Source":
        """One IPv4 address, or the /64 network that one IPv6 subscriber has to choose from."""
        try:
            parsed = ipaddress.IPv6Address(address)
        except ValueError:
            return cls(address)
        return cls(str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), False)))

    @classmethod
    def known(cls, key: str, free_tries: int = 10) -> "Source":
        """Somebody who has proved something already, and whom others' failures do not affect."""
        return cls(key, free_tries, free_tries)


def begin_attempt(db: Session, email: str, source: Source) -> None:
    """Answer 429 if this source must wait; else count a failure until `forget_failures`. Commits.

    Counting before the check makes guesses that are sent in parallel see each other.
    """
    account = _account_hash(email)
    db.execute(select(func.pg_advisory_xact_lock(int.from_bytes(account[:8], signed=True))))
    on_account, from_source = (
        LoginAttempt.account_hash == account,
        LoginAttempt.address == source.key,
    )
    failures, since_last_s = _failures(db, on_account & from_source, _REMEMBERED)
    is_attack = failures >= source.free_tries_under_attack and (
        _failures(db, from_source, _UNDER_ATTACK)[0] >= _ATTACK_FROM_ADDRESS
        or _failures(db, on_account, _UNDER_ATTACK)[0] >= _ATTACK_ON_ACCOUNT
    )
    surplus = failures - (source.free_tries_under_attack if is_attack else source.free_tries)
    if surplus >= 0:
        wait_s = math.ceil(min(_FIRST_WAIT_S * 2**surplus, _LONGEST_WAIT_S) - since_last_s)
        if wait_s > 0:
            minutes = "a minute" if wait_s <= 60 else f"{math.ceil(wait_s / 60)} minutes"
            detail = f"Too many wrong tries. Try again in {minutes}."
            raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, detail, {"Retry-After": str(wait_s)})
    db.add(LoginAttempt(account_hash=account, address=source.key))
    db.commit()


def forget_failures(db: Session, email: str, source: Source | None = None) -> None:
    """Forget an account's failures from one source, or from all."""
    failures = delete(LoginAttempt).where(LoginAttempt.account_hash == _account_hash(email))
    db.execute(failures if source is None else failures.where(LoginAttempt.address == source.key))


def _failures(db: Session, which: ColumnElement[bool], within: timedelta) -> tuple[int, float]:
    """Return how many there were, and how many seconds ago the last one was."""
    since_last = func.extract("epoch", func.clock_timestamp() - func.max(LoginAttempt.at))
    recent = select(func.count(), since_last).where(which, LoginAttempt.at > func.now() - within)
    count, since_last_s = db.execute(recent).one()
    return count, float(since_last_s or 0)


def _account_hash(email: str) -> bytes:
    return hashlib.sha256(email.encode()).digest()
