"""Telling a night, and the open alerts, to the patient."""

from datetime import timedelta

from sqlalchemy.orm import Session

from nightwave.care.multi_night import has_low_oxygen
from nightwave.care.summary import Summary
from nightwave.care.words import advice_for, describe_night
from nightwave_api.access import SIGNED_IN, Caller, allow
from nightwave_api.alerts.service import open_alerts
from nightwave_api.nights.views import revision_of
from nightwave_api.problems import or_404
from nightwave_api.words.schemas import Advice, Words
from nightwave_platform.store.clinic.history import sleeps_between
from nightwave_platform.store.nights.reports import assessed_revision
from nightwave_platform.store.tables import Night, Patient


@allow(SIGNED_IN)
def advice(db: Session, caller: Caller, patient: Patient) -> Advice:
    """Say what the open alerts mean for the patient."""
    alerts = open_alerts(db, [patient.id])[patient.id]
    return Advice(messages=advice_for(alert.concern for alert in alerts))


@allow(SIGNED_IN)
def night_in_words(db: Session, caller: Caller, night: Night, number: int | None = None) -> Words:
    """Describe the report that trends and alerts read, or the numbered revision."""
    patient = db.get_one(Patient, night.patient_id)
    revision = assessed_revision(db, night) if number is None else revision_of(db, night, number)
    week = sleeps_between(db, patient, night.date - timedelta(days=6), night.date)
    headline, sentences = describe_night(
        Summary.model_validate(or_404(revision, "report").summary),
        is_main=night.is_main,
        child=patient.is_child_on(night.date),
        low_oxygen_week=any(map(has_low_oxygen, week)),
    )
    return Words(headline=headline, sentences=sentences)
