"""A patient's thresholds override the clinic's, which override the defaults."""

from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel
from sqlalchemy import select

from nightwave.sleep.attention import Thresholds
from nightwave_api.access import Admin, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.tables import Clinic, Patient

router = APIRouter(tags=["worklist"])


class ThresholdsView(BaseModel):
    # What would hold without `own`.
    inherited: Thresholds
    own: dict[str, Any]


@router.get("/clinic/thresholds")
def clinic_thresholds(caller: Staff, db: Db) -> ThresholdsView:
    own = db.get_one(Clinic, caller.user.clinic_id).thresholds
    return ThresholdsView(inherited=Thresholds(), own=own)


@router.put("/clinic/thresholds")
def set_clinic_thresholds(body: Thresholds, caller: Admin, db: Db) -> ThresholdsView:
    """A threshold that is left out goes back to the default."""
    db.get_one(Clinic, caller.user.clinic_id).thresholds = body.model_dump(exclude_unset=True)
    enqueue(db, JobKind.UPDATE_ALERTS, db.scalars(select(Patient.id).where(caller.patients)))
    return clinic_thresholds(caller, db)


@router.get("/patients/{patient_id}/thresholds")
def patient_thresholds(_: Staff, patient: ThePatient, db: Db) -> ThresholdsView:
    inherited = Thresholds(**db.get_one(Clinic, patient.clinic_id).thresholds)
    return ThresholdsView(inherited=inherited, own=patient.thresholds)


@router.put("/patients/{patient_id}/thresholds")
def set_patient_thresholds(
    caller: Staff, patient: ThePatient, body: Thresholds, db: Db
) -> ThresholdsView:
    """A threshold that is left out goes back to the clinic's."""
    patient.thresholds = body.model_dump(exclude_unset=True)
    enqueue(db, JobKind.UPDATE_ALERTS, [patient.id])
    return patient_thresholds(caller, patient, db)
