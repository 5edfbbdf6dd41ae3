"""Enrolling, finding, changing and erasing patients."""

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from nightwave.errors import InputError
from nightwave_api.access import ADMINS, SIGNED_IN, STAFF, Caller, allow
from nightwave_api.paging import Page, Slice
from nightwave_api.patients.erasure import erase_patient
from nightwave_api.patients.schemas import NewPatient, PatientChange, PatientView
from nightwave_platform.store.tables import Clinic, Patient


def matching(search: str) -> ColumnElement[bool]:
    return Patient.name.icontains(search, autoescape=True) | Patient.record_number.icontains(
        search, autoescape=True
    )


@allow(SIGNED_IN)
def list_patients(
    db: Session, caller: Caller, paging: Slice, search: str = ""
) -> Page[PatientView]:
    """List the patients whom the caller may see, by name."""
    visible = select(Patient).where(caller.patients, matching(search))
    page = paging.of(db, visible.order_by(Patient.name, Patient.id), PatientView.each)
    caller.touch(db, (patient.id for patient in page.items))
    return page


@allow(STAFF)
def create_patient(db: Session, caller: Caller, body: NewPatient) -> PatientView:
    """Enrol a patient, in the clinic's time zone unless another is given."""
    clinic = db.get_one(Clinic, caller.user.clinic_id)
    patient = Patient(**body.model_dump(), clinic_id=clinic.id)
    patient.time_zone = body.time_zone or clinic.time_zone
    db.add(patient)
    db.flush()
    caller.touch(db, [patient.id])
    return PatientView.model_validate(patient)


@allow(STAFF)
def change_patient(
    db: Session, caller: Caller, patient: Patient, body: PatientChange
) -> PatientView:
    """Change the details that are given."""
    for name, value in body.given().items():
        if value is None and name in ("name", "time_zone"):
            raise InputError(f"{name} cannot be removed")
        setattr(patient, name, value)
    return PatientView.model_validate(patient)


@allow(ADMINS)
def erase(db: Session, caller: Caller, patient: Patient) -> None:
    """Delete the patient and all that is about them."""
    erase_patient(db, patient)
