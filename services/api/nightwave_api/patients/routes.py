"""Routes for patients."""

from http import HTTPStatus

from fastapi import APIRouter

from nightwave_api.access import Admin, SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Search
from nightwave_api.paging import Page, Paging
from nightwave_api.patients import service
from nightwave_api.patients.schemas import NewPatient, PatientChange, PatientView

router = APIRouter(prefix="/patients", tags=["patients"])


@router.get("")
def list_patients(
    caller: SignedIn, paging: Paging, db: Db, search: Search = ""
) -> Page[PatientView]:
    """List patients by name."""
    return service.list_patients(db, caller, paging, search)


@router.post("", status_code=HTTPStatus.CREATED)
def create_patient(body: NewPatient, caller: Staff, db: Db) -> PatientView:
    """Enrol a patient. The time zone dates their nights; it is the clinic's unless given."""
    return service.create_patient(db, caller, body)


@router.get("/{patient_id}")
def get_patient(patient: ThePatient) -> PatientView:
    """Get a patient's details."""
    return PatientView.model_validate(patient)


@router.patch("/{patient_id}")
def change_patient(caller: Staff, patient: ThePatient, body: PatientChange, db: Db) -> PatientView:
    """Change the details that are given."""
    return service.change_patient(db, caller, patient, body)


@router.delete("/{patient_id}", status_code=HTTPStatus.NO_CONTENT)
def erase(caller: Admin, patient: ThePatient, db: Db) -> None:
    """Delete the patient, their account, signal, nights and notes. The audit log keeps ids."""
    service.erase(db, caller, patient)
