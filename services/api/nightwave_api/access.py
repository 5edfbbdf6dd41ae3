"""Who is calling, and what they may reach. Every route takes one of the callers defined here."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import wraps
from http import HTTPStatus
from typing import Annotated, Concatenate, ParamSpec, TypeVar
from uuid import UUID

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy import ColumnElement, func, insert, select
from sqlalchemy.orm import Session, object_session
from starlette.requests import HTTPConnection

from nightwave_api.auth import browser
from nightwave_api.auth.logins import find_login
from nightwave_api.context import Context, Ctx, Db
from nightwave_api.problems import or_404
from nightwave_platform.store.tables import (
    AuditEvent,
    Base,
    Clinic,
    Device,
    Night,
    Patient,
    Role,
    User,
)

_SAME_LOOK = timedelta(minutes=10)
# A row belongs to the first of these that it names.
_OWNERS: tuple[tuple[str, type[Base]], ...] = (
    ("patient_id", Patient),
    ("night_id", Night),
    ("device_id", Device),
    ("clinic_id", Clinic),
)

_P = ParamSpec("_P")
_R = TypeVar("_R")


@dataclass(frozen=True)
class Caller:
    user: User
    login_id: UUID
    # What they are doing, for the audit log: the route, never its arguments.
    action: str

    @property
    def patients(self) -> ColumnElement[bool]:
        """The one rule of who sees whom: a patient themselves, staff their clinic."""
        if self.user.role == Role.PATIENT:
            return Patient.id == self.user.patient_id
        return Patient.clinic_id == self.user.clinic_id

    def touch(self, db: Session, patient_ids: Iterable[UUID]) -> None:
        """Put in the audit log that this request showed or changed these patients' data."""
        who = {"clinic_id": self.user.clinic_id, "user_id": self.user.id, "action": self.action}
        unlogged = set(patient_ids)
        if unlogged and self.action.startswith("GET"):
            # A live view or a zoom asks again and again, which would bury everything else.
            recent = (
                select(AuditEvent.patient_id)
                .filter_by(**who)
                .where(
                    AuditEvent.patient_id == func.any(list(unlogged)),
                    AuditEvent.at > func.now() - _SAME_LOOK,
                )
            )
            unlogged -= set(db.scalars(recent))
        if rows := [who | {"patient_id": patient_id} for patient_id in unlogged]:
            db.connection().execute(insert(AuditEvent), rows)

    def patient(self, db: Session, patient_id: UUID) -> Patient:
        visible = select(Patient).where(Patient.id == patient_id, self.patients)
        patient = or_404(db.scalar(visible), "patient")
        self.touch(db, [patient.id])
        return patient

    def check_reach(self, row: Base) -> None:
        """Answer 404 unless the row is the caller's to see, as judged by whom it belongs to."""
        if not self._reaches(row):
            or_404(None, type(row).__name__.lower())

    def _reaches(self, row: Base) -> bool:
        is_patient = self.user.role == Role.PATIENT
        if isinstance(row, Patient):
            own = row.id == self.user.patient_id
            return own if is_patient else row.clinic_id == self.user.clinic_id
        if isinstance(row, Clinic):
            return row.id == self.user.clinic_id
        if isinstance(row, User) and is_patient:
            return row.id == self.user.id
        db = object_session(row)
        for column, owner in _OWNERS:
            if db is not None and (owner_id := getattr(row, column, None)) is not None:
                return self._reaches(db.get_one(owner, owner_id))
        return False


@dataclass(frozen=True)
class Audience:
    """The users who may call a service."""

    name: str
    includes: Callable[[User], bool]

    def admit(self, caller: Caller) -> None:
        if not self.includes(caller.user):
            raise HTTPException(HTTPStatus.FORBIDDEN, f"Only {self.name} may do this.")


SIGNED_IN = Audience("people who are signed in", lambda _: True)
STAFF = Audience("staff", lambda user: user.role != Role.PATIENT)
CLINICIANS = Audience("clinicians", lambda user: user.role == Role.CLINICIAN)
PATIENTS = Audience("patients", lambda user: user.role == Role.PATIENT)
ADMINS = Audience("admins", lambda user: user.role == Role.ADMIN)
OPERATORS = Audience("operators", lambda user: user.is_operator)

_Service = Callable[Concatenate[Session, Caller, _P], _R]


def allow(who: Audience) -> Callable[[_Service[_P, _R]], _Service[_P, _R]]:
    """Guard a service `(db, caller, ...)`: by the caller's role, and by each row passed to it."""

    def guard(service: _Service[_P, _R]) -> _Service[_P, _R]:
        @wraps(service)
        def guarded(db: Session, caller: Caller, /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
            who.admit(caller)
            for argument in (*args, *kwargs.values()):
                if isinstance(argument, Base):
                    caller.check_reach(argument)
            return service(db, caller, *args, **kwargs)

        vars(guarded)["audience"] = who
        return guarded

    return guard


def address_of(connection: HTTPConnection) -> str:
    return connection.client.host if connection.client else ""


def count_request(context: Context, who: object) -> None:
    if not context.rate_limit.allows(who):
        raise HTTPException(
            HTTPStatus.TOO_MANY_REQUESTS, "Too many requests.", {"Retry-After": "1"}
        )


async def _anonymous(request: Request, context: Ctx) -> str:
    count_request(context, address_of(request))
    if request.method != "GET" and browser.is_foreign(request, context.settings):
        raise HTTPException(HTTPStatus.FORBIDDEN, "This request came from another site.")
    return address_of(request)


def _caller(
    request: Request,
    context: Ctx,
    db: Db,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
) -> Caller:
    token = bearer.credentials if bearer else request.cookies.get(browser.COOKIE)
    login = find_login(db, token) if token else None
    count_request(context, login[1].id if login else address_of(request))
    if token is None or login is None:
        raise HTTPException(
            HTTPStatus.UNAUTHORIZED, "Sign in first.", {"WWW-Authenticate": "Bearer"}
        )
    if not bearer and not browser.passes_csrf_check(request, context.settings, token):
        raise HTTPException(HTTPStatus.FORBIDDEN, "This page is out of date. Reload it.")
    login_id, user = login
    return Caller(user, login_id, f"{request.method} {request.scope['route'].path}")


# The address of a caller who need not be signed in.
Anonymous = Annotated[str, Depends(_anonymous)]
SignedIn = Annotated[Caller, Depends(_caller)]


def _only(who: Audience) -> Callable[[Caller], Awaitable[Caller]]:
    async def check(caller: SignedIn) -> Caller:
        who.admit(caller)
        return caller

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
    caller.touch(db, [night.patient_id])
    return night


def _device(device_id: UUID, caller: Staff, db: Db) -> Device:
    own = select(Device).where(Device.id == device_id, Device.clinic_id == caller.user.clinic_id)
    return or_404(db.scalar(own), "device")


ThePatient = Annotated[Patient, Depends(_patient)]
TheNight = Annotated[Night, Depends(_night)]
TheDevice = Annotated[Device, Depends(_device)]
