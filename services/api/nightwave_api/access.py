"""Who is calling, and what they may reach. Every route takes one of the callers defined here."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from http import HTTPStatus
from typing import Annotated
from uuid import UUID

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy import ColumnElement, func, insert, select
from sqlalchemy.orm import Session
from starlette.requests import HTTPConnection

from nightwave.store.tables import AuditEvent, Device, Night, Patient, Role, User
from nightwave_api.auth import browser
from nightwave_api.auth.logins import find_login
from nightwave_api.context import Context, Ctx, Db
from nightwave_api.problems import found

_SAME_LOOK = timedelta(minutes=10)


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
        patient = found(db.scalar(visible), "patient")
        self.touch(db, [patient.id])
        return patient


def address_of(connection: HTTPConnection) -> str:
    return connection.client.host if connection.client else ""


def count_request(context: Context, who: object) -> None:
    if not context.rate_limit.allows(who):
        raise HTTPException(
            HTTPStatus.TOO_MANY_REQUESTS, "Too many requests.", {"Retry-After": "1"}
        )


async def _stranger(request: Request, context: Ctx) -> str:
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
Stranger = Annotated[str, Depends(_stranger)]
Anyone = Annotated[Caller, Depends(_caller)]


def _only(who: str, allowed: Callable[[User], bool]) -> Callable[[Caller], Awaitable[Caller]]:
    async def check(caller: Anyone) -> Caller:
        if not allowed(caller.user):
            raise HTTPException(HTTPStatus.FORBIDDEN, f"Only {who} may do this.")
        return caller

    return check


Staff = Annotated[Caller, Depends(_only("staff", lambda user: user.role != Role.PATIENT))]
Clinician = Annotated[Caller, Depends(_only("clinicians", lambda u: u.role == Role.CLINICIAN))]
PatientUser = Annotated[Caller, Depends(_only("patients", lambda u: u.role == Role.PATIENT))]
Admin = Annotated[Caller, Depends(_only("admins", lambda user: user.role == Role.ADMIN))]
Operator = Annotated[Caller, Depends(_only("operators", lambda user: user.is_operator))]


def _patient(patient_id: UUID, caller: Anyone, db: Db) -> Patient:
    return caller.patient(db, patient_id)


def _night(night_id: UUID, caller: Anyone, db: Db) -> Night:
    visible = select(Night).join(Patient).where(Night.id == night_id, caller.patients)
    night = found(db.scalar(visible), "night")
    caller.touch(db, [night.patient_id])
    return night


def _device(device_id: UUID, caller: Staff, db: Db) -> Device:
    own = select(Device).where(Device.id == device_id, Device.clinic_id == caller.user.clinic_id)
    return found(db.scalar(own), "device")


ThePatient = Annotated[Patient, Depends(_patient)]
TheNight = Annotated[Night, Depends(_night)]
TheDevice = Annotated[Device, Depends(_device)]
