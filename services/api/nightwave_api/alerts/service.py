"""Reading and acknowledging alerts, and setting their thresholds.

A patient's thresholds override the clinic's, which override the defaults.
"""

from collections import defaultdict
from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.sleep.attention import Thresholds
from nightwave_api.access import ADMINS, STAFF, Caller, allow
from nightwave_api.alerts.schemas import AlertView, ThresholdsView
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import or_404
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.tables import Alert, Clinic, Patient

OPEN = Alert.resolved_at.is_(None)


def open_alerts(db: Session, patient_ids: Sequence[UUID]) -> dict[UUID, list[AlertView]]:
    """The open alerts of each of these patients, the most urgent first."""
    alerts: dict[UUID, list[AlertView]] = defaultdict(list)
    theirs = select(Alert).where(OPEN, Alert.patient_id.in_(patient_ids))
    for alert in db.scalars(theirs.order_by(Alert.urgency.desc(), Alert.concern)):
        alerts[alert.patient_id].append(AlertView.model_validate(alert))
    return alerts


@allow(STAFF)
def list_alerts(db: Session, caller: Caller, patient: Patient, paging: Slice) -> Page[AlertView]:
    """List a patient's alerts, open ones first."""
    own = select(Alert).where(Alert.patient_id == patient.id)
    return paging.of(db, own.order_by(~OPEN, Alert.raised_at.desc(), Alert.id), AlertView.each)


@allow(STAFF)
def acknowledge(db: Session, caller: Caller, alert_id: UUID) -> AlertView:
    """Record that the caller has seen an alert."""
    own = select(Alert).join(Patient).where(Alert.id == alert_id, caller.patients)
    alert = or_404(db.scalar(own), "alert")
    caller.touch(db, [alert.patient_id])
    if alert.acknowledged_at is None:
        alert.acknowledged_at, alert.acknowledged_by_id = clock.now(), caller.user.id
    return AlertView.model_validate(alert)


@allow(STAFF)
def clinic_thresholds(db: Session, caller: Caller) -> ThresholdsView:
    """The clinic's thresholds beside the defaults."""
    own = db.get_one(Clinic, caller.user.clinic_id).thresholds
    return ThresholdsView(inherited=Thresholds(), own=own)


@allow(ADMINS)
def set_clinic_thresholds(db: Session, caller: Caller, body: Thresholds) -> ThresholdsView:
    """Replace the clinic's thresholds, and judge every patient again."""
    db.get_one(Clinic, caller.user.clinic_id).thresholds = body.model_dump(exclude_unset=True)
    enqueue(db, JobKind.UPDATE_ALERTS, db.scalars(select(Patient.id).where(caller.patients)))
    return clinic_thresholds(db, caller)


@allow(STAFF)
def patient_thresholds(db: Session, caller: Caller, patient: Patient) -> ThresholdsView:
    """A patient's thresholds beside the clinic's."""
    inherited = Thresholds(**db.get_one(Clinic, patient.clinic_id).thresholds)
    return ThresholdsView(inherited=inherited, own=patient.thresholds)


@allow(STAFF)
def set_patient_thresholds(
    db: Session, caller: Caller, patient: Patient, body: Thresholds
) -> ThresholdsView:
    """Replace a patient's thresholds, and judge their nights again."""
    patient.thresholds = body.model_dump(exclude_unset=True)
    enqueue(db, JobKind.UPDATE_ALERTS, [patient.id])
    return patient_thresholds(db, caller, patient)
