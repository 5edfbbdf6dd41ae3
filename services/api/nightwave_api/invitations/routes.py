import base64
import datetime as dt
import secrets
from http import HTTPStatus

from fastapi import APIRouter
from pydantic import BaseModel
from sqlalchemy import delete, func, select

from nightwave import clock
from nightwave_api.access import Anonymous, Staff, ThePatient
from nightwave_api.auth.logins import token_hash
from nightwave_api.context import Db
from nightwave_api.fields import Body, Email, NewPassword, Secret
from nightwave_api.problems import conflict, or_404
from nightwave_api.users.service import Account, UserView, create_user
from nightwave_platform.store.tables import Invitation, Patient, Role, User

router = APIRouter(tags=["patients"])

_VALID_FOR = dt.timedelta(days=7)
# Base32 has no 0, 1 or 8, which people type for the letters that look like them.
_AS_TYPED = str.maketrans("018", "OIB", " -")


class InvitationView(BaseModel):
    code: str
    expires_at: dt.datetime


class Acceptance(Body):
    code: Secret
    email: Email
    password: NewPassword


@router.post("/patients/{patient_id}/invitation", status_code=HTTPStatus.CREATED)
def invite(_: Staff, patient: ThePatient, db: Db) -> InvitationView:
    """A code for the patient to enter at /join. It works once, and replaces any earlier one."""
    if db.scalar(select(User.id).where(User.patient_id == patient.id)) is not None:
        raise conflict("This patient already has an account. An admin can reset its password.")
    code = base64.b32encode(secrets.token_bytes(10)).decode()
    expires_at = clock.now() + _VALID_FOR
    db.merge(Invitation(patient_id=patient.id, code_hash=token_hash(code), expires_at=expires_at))
    return InvitationView(
        code="-".join(code[at : at + 4] for at in range(0, 16, 4)), expires_at=expires_at
    )


@router.post("/auth/join", status_code=HTTPStatus.CREATED)
def join(body: Acceptance, _: Anonymous, db: Db) -> UserView:
    used = delete(Invitation).where(
        Invitation.code_hash == token_hash(body.code.upper().translate(_AS_TYPED)),
        Invitation.expires_at > func.now(),
    )
    patient_id = or_404(
        db.scalar(used.returning(Invitation.patient_id)), "invitation, or it has expired"
    )
    patient = db.get_one(Patient, patient_id)
    account = Account(email=body.email, name=patient.name, password=body.password)
    return UserView.model_validate(
        create_user(db, patient.clinic_id, account, Role.PATIENT, patient.id)
    )
