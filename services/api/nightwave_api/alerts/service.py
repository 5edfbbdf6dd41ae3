"""Reading and acknowledging alerts, and setting their thresholds.

A patient's thresholds override the clinic's, which override the defaults.
"""

from collections import defaultdict
from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.care.attention import Thresholds
from nightwave_api.access import ADMINS, STAFF, Caller, allow
from nightwave_api.alerts.schemas import AlertView, ThresholdsView
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import conflict, or_404
from nightwave_platform.store.clinic.worklist import NEW_ALERT, OPEN_ALERT
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.tables import Alert, Clinic, Patient


def open_alerts(db: Session, patient_ids: Sequence[UUID]) -> dict[UUID, list[AlertView]]:
    """The open alerts of each of these patients, the most urgent first."""
    alerts: dict[UUID, list[AlertView]] = defaultdict(list)
    theirs = select(Alert).where(OPEN_ALERT, Alert.patient_id.in_(patient_ids))
    for alert in db.scalars(theirs.order_by(Alert.urgency.desc(), Alert.concern)):
        alerts[alert.patient_id].append(AlertView.model_validate(alert))
    return alerts


@allow(STAFF)
def list_alerts(db: Session, caller: Caller, patient: Patient, paging: Slice) -> Page[AlertView]:
    """List a patient's alerts, open ones first."""
    own = select(Alert).where(Alert.patient_id == patient.id)
    return paging.of(
        db, own.order_by(~OPEN_ALERT, Alert.raised_at.desc(), Alert.id), AlertView.each
    )


@allow(STAFF)
def acknowledge(db: Session, caller: Caller, alert_id: UUID, note: str = "") -> AlertView:
    """Record that the caller has seen an alert, and what they did about it."""
    own = select(Alert).join(Patient).where(Alert.id == alert_id, caller.patients)
    alert = or_404(db.scalar(own.with_for_update(of=Alert)), "alert")
    caller.touch(db, [alert.patient_id])
    if alert.acknowledged_at is None:
        _acknowledge(alert, caller, note)
    elif note and note != alert.acknowledgement_note:
        raise conflict(
            f"{alert.acknowledged_by_name} acknowledged it first; your note is not saved."
        )
    return AlertView.model_validate(alert)


@allow(STAFF)
def acknowledge_all(db: Session, caller: Caller, patient: Patient, note: str) -> None:
    """Acknowledge each of a patient's new alerts with the same note."""
    for alert in db.scalars(select(Alert).where(Alert.patient_id == patient.id, NEW_ALERT)):
        _acknowledge(alert, caller, note)


@allow(STAFF)
def clinic_thresholds(db: Session, caller: Caller) -> ThresholdsView:
    """The clinic's thresholds beside the defaults."""
    own = db.get_one(Clinic, caller.user.clinic_id).thresholds
    return ThresholdsView(inherited=Thresholds(), own=own)


@allow(ADMINS)
def set_clinic_thresholds(db: Session, caller: Caller, body: Thresholds) -> ThresholdsView:
    """Replace the clinic's thresholds, and judge every patient again."""
    clinic = db.get_one(Clinic, caller.user.clinic_id)
    changes = _changes(clinic_thresholds(db, caller), body)
    caller.audit(db, f"Set the clinic's thresholds: {changes}")
    clinic.thresholds = body.model_dump(exclude_unset=True)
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
    changes = _changes(patient_thresholds(db, caller, patient), body)
    caller.audit(db, f"Set the patient's thresholds: {changes}", patient.id)
    patient.thresholds = body.model_dump(exclude_unset=True)
    enqueue(db, JobKind.UPDATE_ALERTS, [patient.id])
    return patient_thresholds(db, caller, patient)


def _changes(before: ThresholdsView, wanted: Thresholds) -> str:
    """The thresholds whose value in force changes, in words for the audit log."""
    inherited = before.inherited.model_dump()
    old, new = inherited | before.own, inherited | wanted.model_dump(exclude_unset=True)
    changed = [
        f'"{field.title}" from {old[name]:g} to {new[name]:g}'
        for name, field in Thresholds.model_fields.items()
        if old[name] != new[name]
    ]
    return "; ".join(changed) or "no value changed"


def _acknowledge(alert: Alert, caller: Caller, note: str) -> None:
    alert.acknowledged_at, alert.acknowledgement_note = clock.now(), note
    alert.acknowledged_by_id, alert.acknowledged_by_name = caller.user.id, caller.user.name
