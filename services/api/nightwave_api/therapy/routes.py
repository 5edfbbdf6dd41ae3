"""Routes for the bed window."""

from http import HTTPStatus

from fastapi import APIRouter

from nightwave_api.access import Clinician, SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.therapy import service
from nightwave_api.therapy.schemas import Prescription, Therapy, Times, WeeklySuggestion

router = APIRouter(prefix="/patients/{patient_id}/bed-window", tags=["CBT-I"])


@router.get("")
def get_therapy(caller: SignedIn, patient: ThePatient, db: Db) -> Therapy:
    """Get the bed windows, and how the last two weeks kept to them."""
    return service.get_therapy(db, caller, patient)


@router.put("")
def prescribe(caller: Clinician, patient: ThePatient, body: Prescription, db: Db) -> Therapy:
    """Replace the current window from `starts_on`."""
    return service.prescribe(db, caller, patient, body)


@router.delete("", status_code=HTTPStatus.NO_CONTENT)
def end_therapy(caller: Clinician, patient: ThePatient, db: Db) -> None:
    """End the current window today."""
    service.end_therapy(db, caller, patient)


@router.get("/suggestion")
def weekly_suggestion(caller: Staff, patient: ThePatient, db: Db) -> WeeklySuggestion:
    """Suggest the next window. The patient sees nothing of it until a clinician approves it."""
    return service.weekly_suggestion(db, caller, patient)


@router.post("/approval")
def approve(caller: Clinician, patient: ThePatient, body: Times, db: Db) -> Therapy:
    """Approve the suggestion. Send its times back, so that what is approved is what was seen."""
    return service.approve(db, caller, patient, body)
