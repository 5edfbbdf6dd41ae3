"""Routes for treatments."""

from http import HTTPStatus
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends

from nightwave_api.access import SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.paging import Page, Paging
from nightwave_api.treatments import service
from nightwave_api.treatments.schemas import Comparison, NewTreatment, TreatmentEnd, TreatmentView
from nightwave_platform.store.tables import Treatment

router = APIRouter(tags=["treatments"])


def _treatment(treatment_id: UUID, caller: SignedIn, db: Db) -> Treatment:
    return service.find_treatment(db, caller, treatment_id)


_TheTreatment = Annotated[Treatment, Depends(_treatment)]


@router.get("/patients/{patient_id}/treatments")
def list_treatments(
    caller: SignedIn, patient: ThePatient, paging: Paging, db: Db
) -> Page[TreatmentView]:
    """List a patient's treatments, newest first."""
    return service.list_treatments(db, caller, patient, paging)


@router.post("/patients/{patient_id}/treatments", status_code=HTTPStatus.CREATED)
def add_treatment(caller: Staff, patient: ThePatient, body: NewTreatment, db: Db) -> TreatmentView:
    """Record a treatment."""
    return service.add_treatment(db, caller, patient, body)


@router.patch("/treatments/{treatment_id}")
def end_treatment(
    caller: Staff, treatment: _TheTreatment, body: TreatmentEnd, db: Db
) -> TreatmentView:
    """Set or remove a treatment's last morning."""
    return service.end_treatment(db, caller, treatment, body.ends_on)


@router.delete("/treatments/{treatment_id}", status_code=HTTPStatus.NO_CONTENT)
def delete_treatment(caller: Staff, treatment: _TheTreatment, db: Db) -> None:
    """Remove a treatment that was recorded by mistake."""
    service.delete_treatment(db, caller, treatment)


@router.get("/treatments/{treatment_id}/comparison")
def compare(caller: SignedIn, treatment: _TheTreatment, db: Db) -> Comparison:
    """Compare the last 28 nights before it with the last 28 on it. It begins on an evening."""
    return service.compare(db, caller, treatment)
