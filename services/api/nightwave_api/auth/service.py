"""Signing in and out, and what people do to their own account."""

from dataclasses import dataclass
from http import HTTPStatus
from uuid import uuid4

from fastapi import HTTPException
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from nightwave_api.access import SIGNED_IN, Caller, allow
from nightwave_api.auth import logins, totp
from nightwave_api.auth.passwords import is_password_of, refuse_common, set_password
from nightwave_api.auth.schemas import (
    FullProof,
    PasswordChange,
    Preferences,
    RecoveryCodes,
    SignIn,
    Tokens,
    TotpSecret,
)
from nightwave_api.auth.throttle import Source, begin_attempt, forget_failures
from nightwave_api.problems import CodeRequired, FieldRefusal, InvalidField, conflict
from nightwave_api.qr import qr_code
from nightwave_platform.settings import Settings
from nightwave_platform.store.tables import Login, Role, User

_WRONG_CODE = "The code is wrong, or has been used. Wait for the next one."


@dataclass(frozen=True)
class Visitor:
    """Somebody who is not signed in."""

    # The route that they call, for the audit log.
    action: str
    address: str

    def audit(self, db: Session, user: User, description: str) -> None:
        """Put in the audit log what they did as `user`, and for staff from where."""
        # The log outlives a patient's erasure, and an address can identify a home.
        place = "" if user.role == Role.PATIENT else f" (from {self.address})"
        Caller(user, None, self.action).audit(db, description + place, account=user)


def sign_in(
    db: Session, settings: Settings, visitor: Visitor, proof: SignIn, browser_id: str | None = None
) -> User:
    """Check a password and any second factor, and return the account. Commits.

    `browser_id` names a browser that has signed in to this account before.
    """
    source = Source.known(f"browser {browser_id}") if browser_id else Source.at(visitor.address)
    begin_attempt(db, proof.email, source)
    user = db.scalar(select(User).where(User.email == proof.email, User.disabled_at.is_(None)))
    if not is_password_of(user, proof.password) or user is None:
        if user is not None:
            visitor.audit(db, user, "Failed to sign in: wrong password")
            db.commit()
        raise HTTPException(HTTPStatus.UNAUTHORIZED, "The email address or password is wrong.")
    forget_failures(db, proof.email, source)
    db.commit()
    means = "a password" if user.has_own_password else "a password that they did not choose"
    if user.has_totp:
        means += f" and {_second_step(db, settings, visitor, user, proof.code)}"
    visitor.audit(db, user, f"Signed in with {means}")
    return user


def _second_step(
    db: Session, settings: Settings, visitor: Visitor, user: User, code: str | None
) -> str:
    if code is None:
        raise CodeRequired
    kind = totp.spend_code(db, settings, user, code)
    if kind is None:
        visitor.audit(db, user, "Failed to sign in: right password, wrong code")
        db.commit()
        raise FieldRefusal(HTTPStatus.UNAUTHORIZED, "code", _WRONG_CODE)
    return kind


def refresh(db: Session, settings: Settings, visitor: Visitor, refresh_token: str) -> Tokens:
    """Return the next pair of tokens. A reused token ends its login."""
    if (login := logins.lock_login(db, refresh_token)) is not None:
        if tokens := logins.renew(settings, login, refresh_token):
            return tokens
        # Two parties hold this token, and there is no telling which is the thief.
        user = db.get_one(User, login.user_id)
        visitor.audit(db, user, "Lost a login, because its refresh token was used twice")
        db.delete(login)
        db.commit()
    raise HTTPException(HTTPStatus.UNAUTHORIZED, "This login has ended. Sign in again.")


@allow(SIGNED_IN)
def log_out(db: Session, caller: Caller, *, everywhere: bool) -> None:
    if everywhere:
        logins.end_logins(db, caller.user)
    db.execute(delete(Login).where(Login.id == caller.login_id))
    caller.audit(db, "Signed out everywhere" if everywhere else "Signed out", account=caller.user)


@allow(SIGNED_IN)
def set_preferences(db: Session, caller: Caller, preferences: Preferences) -> None:
    caller.user.wants_digest = preferences.wants_digest
    state = "on" if preferences.wants_digest else "off"
    caller.audit(db, f"Turned their daily mail {state}", account=caller.user)


@allow(SIGNED_IN)
def change_password(db: Session, caller: Caller, change: PasswordChange) -> None:
    """Set a password that the owner has chosen, and end their other logins."""
    user = caller.user
    _check_password(db, caller, change.current_password, "current_password")
    if is_password_of(user, change.new_password):
        raise InvalidField("new_password", "must differ from the current password")
    refuse_common(change.new_password, user.email, "new_password")
    words = "Changed their password" if user.has_own_password else "Chose their own password"
    set_password(db, user, change.new_password, is_own=True, keep_login=caller.login_id)
    caller.audit(db, words, account=user)


@allow(SIGNED_IN)
def begin_totp(db: Session, caller: Caller, settings: Settings, password: str) -> TotpSecret:
    """Make a secret for an authenticator app. It counts once `confirm_totp` has seen a code."""
    if caller.user.has_totp:
        raise conflict("Two-step sign-in is on already. To move it, turn it off first.")
    _check_password(db, caller, password)
    caller.user.totp_salt = uuid4()
    codes = totp.generator(settings, caller.user)
    uri = codes.provisioning_uri()
    return TotpSecret(secret=codes.secret, uri=uri, qr_code=qr_code(uri))


@allow(SIGNED_IN)
def confirm_totp(db: Session, caller: Caller, settings: Settings, code: str) -> RecoveryCodes:
    """Turn the second factor on, and end the logins that were made without it."""
    user = caller.user
    if user.has_totp or user.totp_salt is None:
        raise conflict("Two-step sign-in is not being set up. Start again.")
    _check_code(db, settings, user, code)
    logins.end_logins(db, user, keep=caller.login_id)
    caller.audit(db, "Turned on two-step sign-in", account=user)
    return RecoveryCodes(recovery_codes=totp.new_recovery_codes(db, user))


@allow(SIGNED_IN)
def end_totp(db: Session, caller: Caller, settings: Settings, proof: FullProof) -> None:
    _check_both(db, caller, settings, proof)
    totp.remove_totp(db, caller.user)
    caller.audit(db, "Turned off two-step sign-in", account=caller.user)


@allow(SIGNED_IN)
def renew_recovery_codes(
    db: Session, caller: Caller, settings: Settings, proof: FullProof
) -> RecoveryCodes:
    _check_both(db, caller, settings, proof)
    caller.audit(db, "Made new recovery codes", account=caller.user)
    return RecoveryCodes(recovery_codes=totp.new_recovery_codes(db, caller.user))


@allow(SIGNED_IN)
def recovery_codes_left(db: Session, caller: Caller) -> int:
    return totp.count_recovery_codes(db, caller.user)


def _check_password(db: Session, caller: Caller, password: str, field: str = "password") -> None:
    source = Source.known(f"login {caller.login_id}")
    begin_attempt(db, caller.user.email, source)
    if not is_password_of(caller.user, password):
        raise FieldRefusal(HTTPStatus.FORBIDDEN, field, "The current password is wrong.")
    forget_failures(db, caller.user.email, source)
    # Or a refusal of something else in the request would leave this counted as a failure.
    db.commit()


def _check_code(db: Session, settings: Settings, user: User, code: str) -> None:
    if totp.spend_code(db, settings, user, code) is None:
        raise FieldRefusal(HTTPStatus.FORBIDDEN, "code", _WRONG_CODE)


def _check_both(db: Session, caller: Caller, settings: Settings, proof: FullProof) -> None:
    if not caller.user.has_totp:
        raise conflict("Two-step sign-in is not on.")
    _check_password(db, caller, proof.password)
    _check_code(db, settings, caller.user, proof.code)
