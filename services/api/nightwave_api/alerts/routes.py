import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from uuid import UUID

from fastapi import APIRouter
from pydantic import BaseModel
from sqlalchemy import func, select, true
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.sleep.attention import Concern
from nightwave_api.access import Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Search, View
from nightwave_api.nights.views import NightView, nights_query, show_nights
from nightwave_api.paging import Page, Paging
from nightwave_api.patients.routes import PatientView, matching
from nightwave_api.problems import or_404
from nightwave_platform.store.tables import Alert, Night, Patient

router = APIRouter(tags=["worklist"])

_OPEN = Alert.resolved_at.is_(None)
_APNEA = (
    "Your breathing often paused or became shallow during sleep. This can be sleep apnea, "
    "which can be treated. Please talk to your clinician."
)
_ADVICE = {
    Concern.HIGH_AHI: _APNEA,
    Concern.RISING_AHI: _APNEA,
    Concern.INSOMNIA: "It often took you long to fall asleep this week. If that troubles you, "
    "please talk to your clinician: there is good treatment.",
    Concern.BREATHING_RATE: "Your breathing rate in sleep has changed from what is usual for you. "
    "Please tell your clinician, and do so today if you feel unwell.",
    Concern.POOR_SIGNAL: "The sensor could not follow much of your recent nights. Check that it "
    "points at your chest with nothing in between.",
    Concern.SILENT_DEVICE: "Your sensor has gone quiet. Check its power and its network.",
}


class AlertView(View):
    id: UUID
    patient_id: UUID
    concern: Concern
    urgency: int
    reason: str
    raised_at: dt.datetime
    acknowledged_at: dt.datetime | None
    resolved_at: dt.datetime | None


class WorklistEntry(BaseModel):
    patient: PatientView
    alerts: list[AlertView]
    last_night: NightView | None


class Advice(BaseModel):
    messages: list[str]


@router.get("/worklist")
def worklist(caller: Staff, paging: Paging, db: Db, search: Search = "") -> Page[WorklistEntry]:
    """Every patient: unacknowledged alerts first, then acknowledged; each by urgency."""
    need = (
        select(
            Alert.patient_id,
            func.max(Alert.urgency).filter(Alert.acknowledged_at.is_(None)).label("new"),
            func.max(Alert.urgency).label("known"),
        )
        .where(_OPEN)
        .group_by(Alert.patient_id)
        .subquery()
    )
    ranked = (
        select(Patient)
        .outerjoin(need, need.c.patient_id == Patient.id)
        .where(caller.patients, matching(search))
        .order_by(
            need.c.new.desc().nulls_last(),
            need.c.known.desc().nulls_last(),
            Patient.name,
            Patient.id,
        )
    )
    page = paging.of(db, ranked, lambda patients: _entries(db, patients))
    caller.touch(db, (entry.patient.id for entry in page.items))
    return page


@router.get("/patients/{patient_id}/alerts")
def list_alerts(_: Staff, patient: ThePatient, paging: Paging, db: Db) -> Page[AlertView]:
    """Open ones first."""
    own = select(Alert).where(Alert.patient_id == patient.id)
    return paging.of(db, own.order_by(~_OPEN, Alert.raised_at.desc(), Alert.id), AlertView.each)


@router.post("/alerts/{alert_id}/acknowledgement")
def acknowledge(alert_id: UUID, caller: Staff, db: Db) -> AlertView:
    own = select(Alert).join(Patient).where(Alert.id == alert_id, caller.patients)
    alert = or_404(db.scalar(own), "alert")
    caller.touch(db, [alert.patient_id])
    if alert.acknowledged_at is None:
        alert.acknowledged_at, alert.acknowledged_by_id = clock.now(), caller.user.id
    return AlertView.model_validate(alert)


@router.get("/patients/{patient_id}/advice")
def advice(patient: ThePatient, db: Db) -> Advice:
    """What the open alerts mean for the patient, in plain words."""
    alerts = _open_alerts(db, [patient.id])[patient.id]
    return Advice(messages=list(dict.fromkeys(_ADVICE[alert.concern] for alert in alerts)))


def _open_alerts(db: Session, patient_ids: Sequence[UUID]) -> dict[UUID, list[AlertView]]:
    alerts: dict[UUID, list[AlertView]] = defaultdict(list)
    theirs = select(Alert).where(_OPEN, Alert.patient_id.in_(patient_ids))
    for alert in db.scalars(theirs.order_by(Alert.urgency.desc(), Alert.concern)):
        alerts[alert.patient_id].append(AlertView.model_validate(alert))
    return alerts


def _entries(db: Session, patients: Sequence[Patient]) -> list[WorklistEntry]:
    ids = [patient.id for patient in patients]
    latest = (
        select(Night.id)
        .where(Night.patient_id == Patient.id, Night.is_main, Night.revision.is_not(None))
        .order_by(Night.date.desc())
        .limit(1)
        .correlate(Patient)
        .lateral()
    )
    last_ids = db.scalars(
        select(latest.c.id).select_from(Patient).join(latest, true()).where(Patient.id.in_(ids))
    ).all()
    rows = db.execute(nights_query().where(Night.id.in_(last_ids))).all()
    nights = {night.patient_id: night for night in show_nights(rows)}
    alerts = _open_alerts(db, ids)
    return [
        WorklistEntry(
            patient=PatientView.model_validate(each),
            alerts=alerts[each.id],
            last_night=nights.get(each.id),
        )
        for each in patients
    ]
