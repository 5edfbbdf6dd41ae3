"""Routes for a patient over time."""

from fastapi import APIRouter

from nightwave_api.access import SignedIn, ThePatient
from nightwave_api.context import Db
from nightwave_api.trends import service
from nightwave_api.trends.schemas import DayCount, Raster, Trend, Until, Usage

router = APIRouter(prefix="/patients/{patient_id}", tags=["trends"])


@router.get("/trend")
def trend(
    caller: SignedIn, patient: ThePatient, db: Db, days: DayCount = 30, until: Until = None
) -> Trend:
    """Get the nights of the `days` up to `until`, which is the latest night unless given."""
    return service.trend(db, caller, patient, service.days_up_to(db, caller, patient, days, until))


@router.get("/raster")
def raster(
    caller: SignedIn, patient: ThePatient, db: Db, days: DayCount = 30, until: Until = None
) -> Raster:
    """Get the times at which the patient was in bed and asleep, naps included."""
    return service.raster(db, caller, patient, service.days_up_to(db, caller, patient, days, until))


@router.get("/usage")
def usage(caller: SignedIn, patient: ThePatient, db: Db) -> Usage:
    """Get the days with data in each 30, and the hours of CPAP use if a card was uploaded."""
    return service.usage(db, caller, patient)
