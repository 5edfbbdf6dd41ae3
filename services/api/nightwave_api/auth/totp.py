"""The second factor: time-based codes (RFC 6238), and recovery codes for a lost phone."""

import base64
import hmac
import secrets

import pyotp
from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_api.auth.logins import token_hash
from nightwave_api.auth.throttle import Source, begin_attempt, forget_failures
from nightwave_platform.links import normal_code, typeable_code
from nightwave_platform.settings import Settings
from nightwave_platform.store.tables import RecoveryCode, User

_STEP_S = 30
_RECOVERY_CODES = 10
_FREE_TRIES = 5


def generator(settings: Settings, user: User) -> pyotp.TOTP:
    secret = settings.derive_key(f"totp:{user.totp_salt}")[:20]
    return pyotp.TOTP(base64.b32encode(secret).decode(), name=user.email, issuer="Nightwave")


def spend_code(db: Session, settings: Settings, user: User, code: str) -> str | None:
    """Accept a code once, and say what kind it was. None if it is wrong or used. Commits.

    Wrong codes are counted from all addresses together, since only somebody who has the password
    gets this far.
    """
    source = Source.known(f"codes of {user.id}", _FREE_TRIES)
    begin_attempt(db, user.email, source)
    if _spend_totp(db, settings, user, code):
        kind = "an authenticator code"
    elif _spend_recovery_code(db, user, code):
        kind = "a recovery code"
    else:
        return None
    forget_failures(db, user.email, source)
    return kind


def new_recovery_codes(db: Session, user: User) -> list[str]:
    """Replace the account's recovery codes. Only their hashes are kept."""
    db.execute(delete(RecoveryCode).where(RecoveryCode.user_id == user.id))
    codes = [typeable_code(secrets.token_bytes()) for _ in range(_RECOVERY_CODES)]
    db.add_all(RecoveryCode(user_id=user.id, code_hash=_hash(code)) for code in codes)
    return codes


def count_recovery_codes(db: Session, user: User) -> int:
    return db.execute(select(func.count()).where(RecoveryCode.user_id == user.id)).scalar_one()


def remove_totp(db: Session, user: User) -> None:
    user.totp_salt = user.totp_last_step = None
    db.execute(delete(RecoveryCode).where(RecoveryCode.user_id == user.id))


def _spend_totp(db: Session, settings: Settings, user: User, code: str) -> bool:
    codes, typed = generator(settings, user), "".join(code.split()).encode()
    now = int(clock.now().timestamp()) // _STEP_S
    # One step either way allows for a phone's clock, and for slow typing.
    for step in (now + 1, now, now - 1):
        if hmac.compare_digest(codes.generate_otp(step).encode(), typed):
            # One statement, so that of two requests with the same code only one gets through.
            unused = update(User).where(
                User.id == user.id,
                User.totp_salt == user.totp_salt,
                func.coalesce(User.totp_last_step, 0) < step,
            )
            return db.scalar(unused.values(totp_last_step=step).returning(User.id)) is not None
    return False


def _spend_recovery_code(db: Session, user: User, code: str) -> bool:
    unused = delete(RecoveryCode).filter_by(user_id=user.id, code_hash=_hash(code))
    return db.scalar(unused.returning(RecoveryCode.user_id)) is not None


def _hash(code: str) -> bytes:
    return token_hash(normal_code(code))
