from datetime import date, datetime
from http import HTTPStatus
from typing import Literal
from uuid import UUID

from fastapi import APIRouter
from sqlalchemy import ColumnElement, select

from nightwave.errors import InputError
from nightwave_api.access import Admin, SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Body, Day, Name, Search, TimeZone, View
from nightwave_api.paging import Page, Paging
from nightwave_api.patients.erasure import erase_patient
from nightwave_platform.store.tables import Clinic, Patient

router = APIRouter(prefix="/patients", tags=["patients"])

Sex = Literal["female", "male", "other"]


class _Details(Body):
    record_number: Name | None = None
    birth_date: Day | None = None
    sex: Sex | None = None
    time_zone: TimeZone | None = None


class NewPatient(_Details):
    name: Name
    simulated: bool = False


class PatientChange(_Details):
    name: Name | None = None


class PatientView(View):
    id: UUID
    name: str
    record_number: str | None
    birth_date: date | None
    sex: Sex | None
    time_zone: str
    simulated: bool
    created_at: datetime


def matching(search: str) -> ColumnElement[bool]:
    return Patient.name.icontains(search, autoescape=True) | Patient.record_number.icontains(
        search, autoescape=True
    )


@router.get("")
def list_patients(
    caller: SignedIn, paging: Paging, db: Db, search: Search = ""
) -> Page[PatientView]:
    visible = select(Patient).where(caller.patients, matching(search))
    page = paging.of(db, visible.order_by(Patient.name, Patient.id), PatientView.each)
    caller.touch(db, (patient.id for patient in page.items))
    return page


@router.post("", status_code=HTTPStatus.CREATED)
def create_patient(body: NewPatient, caller: Staff, db: Db) -> PatientView:
    """The time zone dates their nights; it is the clinic's unless given."""
    clinic = db.get_one(Clinic, caller.user.clinic_id)
    patient = Patient(**body.model_dump(), clinic_id=clinic.id)
    patient.time_zone = body.time_zone or clinic.time_zone
    db.add(patient)
    db.flush()
    caller.touch(db, [patient.id])
    return PatientView.model_validate(patient)


@router.get("/{patient_id}")
def get_patient(patient: ThePatient) -> PatientView:
    return PatientView.model_validate(patient)


@router.patch("/{patient_id}")
def change_patient(_: Staff, patient: ThePatient, body: PatientChange) -> PatientView:
    for name, value in body.given().items():
        if value is None and name in ("name", "time_zone"):
            raise InputError(f"{name} cannot be removed")
        setattr(patient, name, value)
    return PatientView.model_validate(patient)


@router.delete("/{patient_id}", status_code=HTTPStatus.NO_CONTENT)
def erase(_: Admin, patient: ThePatient, db: Db) -> None:
    """Deletes the patient, their account, signal, nights and notes. The audit log keeps ids."""
    erase_patient(db, patient)
