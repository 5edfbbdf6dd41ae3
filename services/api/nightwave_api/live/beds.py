"""Moved to routes and service."""

from sqlalchemy.orm import Session

from nightwave_api.live.routes import router
from nightwave_api.live.schemas import LiveBed
from nightwave_api.live.service import _beds
from nightwave_platform.store.tables import Patient

__all__ = ["live_bed", "router"]


def live_bed(patient: Patient, db: Session) -> LiveBed:
    return _beds(db, [patient])[0]
