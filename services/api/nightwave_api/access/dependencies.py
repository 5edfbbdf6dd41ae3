"""What routes take as arguments to learn who is calling, and the rows that their path names."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from http import HTTPStatus
from typing import Annotated
from uuid import UUID

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy import select
from sqlalchemy.orm import Session
from starlette.requests import HTTPConnection

from nightwave_api.access.audiences import (
    ADMINS,
    CLINICIANS,
    OPERATORS,
    PATIENTS,
    STAFF,
    Audience,
)
from nightwave_api.access.caller import Caller
from nightwave_api.auth import browser
from nightwave_api.auth.logins import find_login
from nightwave_api.context import Context, Ctx, Db
from nightwave_api.problems import TotpRequired, or_404
from nightwave_platform.store.tables import Clinic, Device, Night, Patient, Role, User

ASK_HEADER = "X-Ask-First"
CONFIRMED_HEADER = "X-Confirmed"

_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def address_of(connection: HTTPConnection) -> str:
    return connection.client.host if connection.client else ""


def action_of(request: Request) -> str:
    """Return the method and the route, without its arguments, for the audit log."""
    return f"{request.method} {request.scope['route'].path}"


def count_request(context: Context, who: object) -> None:
    """Answer 429 if this user or address is past the limit on requests."""
    if not context.rate_limit.allows(who):
        raise HTTPException(
            HTTPStatus.TOO_MANY_REQUESTS, "Too many requests.", {"Retry-After": "1"}
        )


def caller_for(db: Session, token: str, action: str) -> Caller:
    """Return the caller who holds an access token, for what is no HTTP route, such as a socket."""
    login = find_login(db, token)
    if login is None:
        raise _not_signed_in()
    login_id, user = login
    _check_totp(db, user)
    return Caller(user, login_id, action)


def _not_signed_in() -> HTTPException:
    return HTTPException(HTTPStatus.UNAUTHORIZED, "Sign in first.", {"WWW-Authenticate": "Bearer"})


def _check_totp(db: Session, user: User) -> None:
    lacks_it = user.role != Role.PATIENT and not user.has_totp
    if lacks_it and db.get_one(Clinic, user.clinic_id).requires_totp:
        raise TotpRequired


async def _anonymous(request: Request, context: Ctx) -> str:
    count_request(context, address_of(request))
    is_allowed = not browser.is_foreign(request, context.settings) or browser.is_listed(
        request, context.settings
    )
    if request.method != "GET" and not is_allowed:
        raise HTTPException(HTTPStatus.FORBIDDEN, "This request came from another site.")
    return address_of(request)


def _enrolling(request: Request, context: Ctx, db: Db, bearer: _Bearer) -> Caller:
    token = bearer.credentials if bearer else request.cookies.get(browser.COOKIE)
    login = find_login(db, token) if token else None
    count_request(context, login[1].id if login else address_of(request))
    if token is None or login is None:
        raise _not_signed_in()
    if not bearer and not browser.passes_csrf_check(request, context.settings, token):
        raise HTTPException(HTTPStatus.FORBIDDEN, "This page is out of date. Reload it.")
    login_id, user = login
    return Caller(user, login_id, action_of(request))


def _signed_in(request: Request, context: Ctx, db: Db, bearer: _Bearer) -> Caller:
    caller = _enrolling(request, context, db, bearer)
    _check_totp(db, caller.user)
    if ASK_HEADER not in request.headers:
        return caller
    keys = request.headers.get(CONFIRMED_HEADER, "").split(",")
    return replace(caller, confirmed=frozenset(key.strip() for key in keys))


# The address of a caller who need not be signed in.
Anonymous = Annotated[str, Depends(_anonymous)]
SignedIn = Annotated[Caller, Depends(_signed_in)]
# Signed in, but perhaps without the second factor that their clinic requires.
Enrolling = Annotated[Caller, Depends(_enrolling)]


def _only(who: Audience) -> Callable[[Caller], Awaitable[Caller]]:
    async def check(caller: SignedIn) -> Caller:
        who.admit(caller)
        return caller

    vars(check)["audience"] = who
    return check


# These refuse a request before its body is looked at. The services check again, for any caller.
Staff = Annotated[Caller, Depends(_only(STAFF))]
Clinician = Annotated[Caller, Depends(_only(CLINICIANS))]
PatientUser = Annotated[Caller, Depends(_only(PATIENTS))]
Admin = Annotated[Caller, Depends(_only(ADMINS))]
Operator = Annotated[Caller, Depends(_only(OPERATORS))]


def _patient(patient_id: UUID, caller: SignedIn, db: Db) -> Patient:
    return caller.patient(db, patient_id)


def _night(night_id: UUID, caller: SignedIn, db: Db) -> Night:
    visible = select(Night).join(Patient).where(Night.id == night_id, caller.patients)
    night = or_404(db.scalar(visible), "night")
    caller.check_reach(night)
    caller.touch(db, [night.patient_id])
    return night


def _device(device_id: UUID, caller: Staff, db: Db) -> Device:
    own = select(Device).where(Device.id == device_id, Device.clinic_id == caller.user.clinic_id)
    return or_404(db.scalar(own), "device")


ThePatient = Annotated[Patient, Depends(_patient)]
TheNight = Annotated[Night, Depends(_night)]
TheDevice = Annotated[Device, Depends(_device)]
