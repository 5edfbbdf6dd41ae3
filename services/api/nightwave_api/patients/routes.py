"""Routes for patients."""

from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request

from nightwave_api.access import Admin, SignedIn, Staff, ThePatient
from nightwave_api.context import Ctx, Db
from nightwave_api.paging import Page, Paging
from nightwave_api.patients import service
from nightwave_api.patients.birth_dates import DateOrder
from nightwave_api.patients.schemas import (
    ClinicianView,
    Import,
    ImportPreview,
    ImportResult,
    NewPatient,
    PatientChange,
    PatientSearch,
    PatientView,
    TimeZoneChange,
)

router = APIRouter(tags=["patients"])

_A_FILE = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


async def _content(request: Request) -> bytes:
    return await request.body()


@router.get("/patients")
def list_patients(
    caller: SignedIn, paging: Paging, db: Db, search: PatientSearch = ""
) -> Page[PatientView]:
    """List patients by name."""
    return service.list_patients(db, caller, paging, search)


@router.post("/patients", status_code=HTTPStatus.CREATED)
def create_patient(body: NewPatient, caller: Staff, db: Db) -> PatientView:
    """Enrol a patient. The time zone dates their nights; it is the clinic's unless given."""
    return service.create_patient(db, caller, body)


@router.post("/patients/import/preview", openapi_extra=_A_FILE)
def preview_import(
    # First, so that no database connection is held while the file arrives.
    content: Annotated[bytes, Depends(_content)],
    caller: Staff,
    db: Db,
    context: Ctx,
    date_order: Annotated[DateOrder | None, Query(description="How to read 04/05/1970.")] = None,
) -> ImportPreview:
    """Read a spreadsheet of patients (CSV or xlsx, up to 1 MB) without storing anything."""
    with context.heavy_work():
        return service.preview_import(db, caller, content, date_order)


@router.post("/patients/import", status_code=HTTPStatus.CREATED)
def import_patients(body: Import, caller: Staff, db: Db) -> ImportResult:
    """Enrol the chosen rows of a preview, all or none."""
    return service.import_patients(db, caller, body)


@router.get("/clinicians")
def list_clinicians(caller: Staff, paging: Paging, db: Db) -> Page[ClinicianView]:
    """List those who can be made responsible for a patient."""
    return service.list_clinicians(db, caller, paging)


@router.get("/patients/{patient_id}")
def get_patient(patient: ThePatient) -> PatientView:
    """Get a patient's details."""
    return PatientView.model_validate(patient)


@router.patch("/patients/{patient_id}")
def change_patient(caller: Staff, patient: ThePatient, body: PatientChange, db: Db) -> PatientView:
    """Change the details that are given."""
    return service.change_patient(db, caller, patient, body)


@router.delete("/patients/{patient_id}", status_code=HTTPStatus.NO_CONTENT)
def erase(caller: Admin, patient: ThePatient, db: Db) -> None:
    """Delete the patient, their account, signal, nights and notes. The audit log keeps ids."""
    service.erase(db, caller, patient)


@router.put("/patients/{patient_id}/time-zone")
def set_time_zone(
    caller: SignedIn, patient: ThePatient, body: TimeZoneChange, db: Db
) -> PatientView:
    """Change the time zone. Nights that are already recorded keep theirs, up to `since`."""
    return service.set_time_zone(db, caller, patient, body)


@router.post("/patients/{patient_id}/discharge")
def discharge(caller: Staff, patient: ThePatient, db: Db) -> PatientView:
    """Take a patient off the worklist, end their devices' assignments and acknowledge alerts."""
    return service.discharge(db, caller, patient)


@router.delete("/patients/{patient_id}/discharge")
def readmit(caller: Staff, patient: ThePatient, db: Db) -> PatientView:
    """Put a discharged patient back on the worklist."""
    return service.readmit(db, caller, patient)


@router.post("/patients/{patient_id}/deletion-request")
def request_deletion(caller: SignedIn, patient: ThePatient, db: Db) -> PatientView:
    """Ask the clinic to delete the account and its data. The request goes on the worklist."""
    return service.request_deletion(db, caller, patient)


@router.delete("/patients/{patient_id}/deletion-request")
def cancel_deletion(caller: SignedIn, patient: ThePatient, db: Db) -> PatientView:
    """Withdraw or decline a request for deletion."""
    return service.cancel_deletion(db, caller, patient)
