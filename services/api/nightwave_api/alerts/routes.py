"""Routes for alerts and their thresholds."""

from uuid import UUID

from fastapi import APIRouter

from nightwave.care.attention import Thresholds
from nightwave_api.access import Admin, Staff, ThePatient
from nightwave_api.alerts import service
from nightwave_api.alerts.schemas import Acknowledgement, AlertView, ThresholdsView
from nightwave_api.context import Db
from nightwave_api.paging import Page, Paging

router = APIRouter(tags=["worklist"])


@router.get("/patients/{patient_id}/alerts")
def list_alerts(caller: Staff, patient: ThePatient, paging: Paging, db: Db) -> Page[AlertView]:
    """List a patient's alerts, open ones first."""
    return service.list_alerts(db, caller, patient, paging)


@router.post("/alerts/{alert_id}/acknowledgement")
def acknowledge(
    alert_id: UUID, caller: Staff, db: Db, body: Acknowledgement | None = None
) -> AlertView:
    """Record that an alert was seen. It stays open until its cause ends."""
    return service.acknowledge(db, caller, alert_id, body.note if body else "")


@router.get("/clinic/thresholds")
def clinic_thresholds(caller: Staff, db: Db) -> ThresholdsView:
    """Get the clinic's thresholds."""
    return service.clinic_thresholds(db, caller)


@router.put("/clinic/thresholds")
def set_clinic_thresholds(body: Thresholds, caller: Admin, db: Db) -> ThresholdsView:
    """Set the clinic's thresholds. One that is left out goes back to the default."""
    return service.set_clinic_thresholds(db, caller, body)


@router.get("/patients/{patient_id}/thresholds")
def patient_thresholds(caller: Staff, patient: ThePatient, db: Db) -> ThresholdsView:
    """Get a patient's thresholds."""
    return service.patient_thresholds(db, caller, patient)


@router.put("/patients/{patient_id}/thresholds")
def set_patient_thresholds(
    caller: Staff, patient: ThePatient, body: Thresholds, db: Db
) -> ThresholdsView:
    """Set a patient's thresholds. One that is left out goes back to the clinic's."""
    return service.set_patient_thresholds(db, caller, patient, body)
