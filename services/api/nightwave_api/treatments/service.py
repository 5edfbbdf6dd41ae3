"""Recording treatments, and comparing the nights before them with the nights on them."""

import datetime as dt
from typing import get_args
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.errors import InputError
from nightwave.sleep.attention import usable_nights
from nightwave.sleep.summary import Measure, values_of
from nightwave.sleep.trends import difference_estimate, mean_estimate
from nightwave_api.access import SIGNED_IN, STAFF, Caller, allow
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import or_404
from nightwave_api.treatments.schemas import Change, Comparison, NewTreatment, TreatmentView
from nightwave_platform.store.history import main_sleeps, thresholds_of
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
    nights = main_sleeps(db, patient.id, until=treatment.ends_on or dt.date.max)
    usable = usable_nights(nights, thresholds_of(db, patient))
    before = [night for night in usable if night.date <= treatment.starts_on][-_COMPARED_NIGHTS:]
    after = [night for night in usable if night.date > treatment.starts_on][-_COMPARED_NIGHTS:]

    def change(measure: Measure) -> Change:
        earlier, later = values_of(before, measure), values_of(after, measure)
        return Change(
            before=mean_estimate(earlier),
            after=mean_estimate(later),
            difference=difference_estimate(earlier, later),
        )

    return Comparison(
        treatment=TreatmentView.model_validate(treatment),
        measures={measure: change(measure) for measure in get_args(Measure)},
    )


def _checked(treatment: Treatment) -> TreatmentView:
    if treatment.ends_on is not None and treatment.ends_on < treatment.starts_on:
        raise InputError("a treatment cannot end before it starts")
    return TreatmentView.model_validate(treatment)
