"""Routes for questionnaire totals."""

from http import HTTPStatus
from uuid import UUID

from fastapi import APIRouter

from nightwave_api.access import SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.paging import Page, Paging
from nightwave_api.questionnaires import service
from nightwave_api.questionnaires.schemas import NewTotal, TotalView

router = APIRouter(prefix="/patients/{patient_id}/questionnaires", tags=["questionnaires"])


@router.get("")
def list_totals(caller: SignedIn, patient: ThePatient, paging: Paging, db: Db) -> Page[TotalView]:
    """List a patient's questionnaire totals with their bands, newest first."""
    return service.list_totals(db, caller, patient, paging)


@router.post("", status_code=HTTPStatus.CREATED)
def add_total(caller: Staff, patient: ThePatient, body: NewTotal, db: Db) -> TotalView:
    """Record the total of a questionnaire."""
    return service.add_total(db, caller, patient, body)


@router.delete("/{total_id}", status_code=HTTPStatus.NO_CONTENT)
def delete_total(caller: Staff, patient: ThePatient, total_id: UUID, db: Db) -> None:
    """Remove a total that was recorded by mistake."""
    service.delete_total(db, caller, patient, total_id)
