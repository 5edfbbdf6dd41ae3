"""Raising and resolving a patient's alerts."""

from collections.abc import Iterator
from datetime import datetime
from uuid import UUID, uuid4

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session, aliased

from nightwave import clock
from nightwave.care.attention import Concern, Finding, Thresholds, findings, silence
from nightwave_platform.settings import Settings
from nightwave_platform.store.clinic.history import recent_sleeps, thresholds_of
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.signal.tiles import signal_trouble
from nightwave_platform.store.tables import (
    Alert,
    Assignment,
    Clinic,
    Delivery,
    Patient,
    Stream,
    Webhook,
)


def update_alerts(session: Session, _: Settings, subject: str) -> None:
    """Bring a patient's alerts into line with their nights and devices."""
    patient = session.get(Patient, UUID(subject))
    if patient is None:
        return
    found = {finding.concern.value: finding for finding in _findings(session, patient)}
    for alert in session.scalars(
        select(Alert).where(Alert.patient_id == patient.id, Alert.resolved_at.is_(None))
    ).all():
        finding = found.get(alert.concern)
        # What has become more urgent is raised anew, though the milder alert was acknowledged.
        if finding is None or finding.urgency > alert.urgency:
            alert.resolved_at = clock.now()
        else:
            alert.reason = found.pop(alert.concern).reason
            # An acknowledged one keeps its peak, or it would return at each swing over the limit.
            if alert.acknowledged_at is None:
                alert.urgency = finding.urgency
    session.flush()
    for finding in found.values():
        _raise(session, patient, finding)


def enqueue_silence_alerts(session: Session) -> None:
    """Enqueue an update for each patient whose device is or was silent: no night tells of that."""
    heard = _last_heard().subquery()
    silent = (Alert.patient_id == Patient.id) & (Alert.concern == Concern.SILENT_DEVICE)
    rows = session.execute(
        select(Patient.id, Clinic.thresholds, Patient.thresholds, heard.c.at, Alert.id)
        .join(Clinic)
        .outerjoin(heard, heard.c.patient_id == Patient.id)
        .outerjoin(Alert, silent & Alert.resolved_at.is_(None))
        .where(heard.c.at.is_not(None) | Alert.id.is_not(None))
    )
    due = [
        patient_id
        for patient_id, clinics, own, heard_at, alert_id in rows
        if alert_id or any(silence(clock.now() - heard_at, Thresholds(**clinics | own)))
    ]
    enqueue(session, JobKind.UPDATE_ALERTS, due)


def _findings(session: Session, patient: Patient) -> Iterator[Finding]:
    limits = thresholds_of(session, patient)
    sleeps = recent_sleeps(session, patient)
    yield from findings(sleeps, limits, child=bool(sleeps) and patient.is_child_on(sleeps[-1].date))
    current = select(Assignment).filter_by(patient_id=patient.id, ends_at=None)
    troubles = (
        signal_trouble(session, a.stream_id, a.starts_at) for a in session.scalars(current).all()
    )
    yield from filter(None, troubles)
    if heard := session.execute(_last_heard().where(Assignment.patient_id == patient.id)).first():
        yield from silence(clock.now() - heard.at, limits)


def _last_heard() -> Select[UUID, datetime]:
    """When each patient's device last sent signal, or was given to them if that is later."""
    source = aliased(Stream)
    at = func.max(func.greatest(source.received_at, Assignment.starts_at))
    return (
        select(Assignment.patient_id, at.label("at"))
        .join(Stream, Stream.id == Assignment.stream_id)
        .join(source, source.id == func.coalesce(Stream.room_id, Stream.id))
        .where(Assignment.ends_at.is_(None))
        .group_by(Assignment.patient_id)
    )


def _raise(session: Session, patient: Patient, finding: Finding) -> None:
    alert = Alert(patient_id=patient.id, **finding._asdict())
    session.add(alert)
    session.flush()
    webhooks = session.scalars(select(Webhook.id).where(Webhook.clinic_id == patient.clinic_id))
    deliveries = [Delivery(id=uuid4(), webhook_id=each, alert_id=alert.id) for each in webhooks]
    session.add_all(deliveries)
    enqueue(session, JobKind.DELIVER, (delivery.id for delivery in deliveries))
