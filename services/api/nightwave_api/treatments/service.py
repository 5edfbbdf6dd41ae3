"""Recording treatments, and comparing the nights before them with the nights on them."""

import datetime as dt
from typing import get_args
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.care.multi_night import change_in, mean_of, nightly
from nightwave.care.summary import DatedNight, Measure
from nightwave.errors import InputError
from nightwave_api.access import SIGNED_IN, STAFF, Caller, allow
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import or_404
from nightwave_api.treatments.schemas import Change, Comparison, NewTreatment, TreatmentView
from nightwave_platform.store.clinic.history import sleeps_between
from nightwave_platform.store.tables import Patient, Treatment

_COMPARED_NIGHTS = 28


@allow(SIGNED_IN)
def find_treatment(db: Session, caller: Caller, treatment_id: UUID) -> Treatment:
    """Get a treatment that the caller may see, or answer 404."""
    own = select(Treatment).join(Patient).where(Treatment.id == treatment_id, caller.patients)
    treatment = or_404(db.scalar(own), "treatment")
    caller.touch(db, [treatment.patient_id])
    return treatment


@allow(SIGNED_IN)
def list_treatments(
    db: Session, caller: Caller, patient: Patient, paging: Slice
) -> Page[TreatmentView]:
    """List a patient's treatments, newest first."""
    own = select(Treatment).where(Treatment.patient_id == patient.id)
    return paging.of(db, own.order_by(Treatment.starts_on.desc(), Treatment.id), TreatmentView.each)


@allow(STAFF)
def add_treatment(
    db: Session, caller: Caller, patient: Patient, body: NewTreatment
) -> TreatmentView:
    """Record a treatment."""
    treatment = Treatment(patient_id=patient.id, **body.model_dump())
    db.add(treatment)
    db.flush()
    return _checked(treatment)


@allow(STAFF)
def end_treatment(
    db: Session, caller: Caller, treatment: Treatment, ends_on: dt.date | None
) -> TreatmentView:
    """Set or remove a treatment's last morning."""
    treatment.ends_on = ends_on
    return _checked(treatment)


@allow(STAFF)
def delete_treatment(db: Session, caller: Caller, treatment: Treatment) -> None:
    """Remove a treatment that was recorded by mistake."""
    db.delete(treatment)


@allow(SIGNED_IN)
def compare(db: Session, caller: Caller, treatment: Treatment) -> Comparison:
    """Compare the last 28 nights before a treatment with the last 28 on it."""
    patient = db.get_one(Patient, treatment.patient_id)
    sleeps = sleeps_between(db, patient, until=treatment.ends_on or dt.date.max)
    before = [each for each in sleeps if each.date <= treatment.starts_on]
    after = sleeps[len(before) :]

    def change(measure: Measure) -> Change:
        earlier, later = _last_nights(before, measure), _last_nights(after, measure)
        return Change(
            before=mean_of(earlier, measure),
            after=mean_of(later, measure),
            difference=change_in(earlier, later, measure),
        )

    return Comparison(
        treatment=TreatmentView.model_validate(treatment),
        measures={measure: change(measure) for measure in get_args(Measure)},
    )


def _last_nights(sleeps: list[DatedNight], measure: Measure) -> list[DatedNight]:
    dates = {day for day, _ in nightly(sleeps, measure)[-_COMPARED_NIGHTS:]}
    return [each for each in sleeps if each.date in dates]


def _checked(treatment: Treatment) -> TreatmentView:
    if treatment.ends_on is not None and treatment.ends_on < treatment.starts_on:
        raise InputError("A treatment cannot end before it starts.")
    return TreatmentView.model_validate(treatment)
