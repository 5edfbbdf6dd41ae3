"""Treatments, and the nights before them against the nights on them."""

import datetime as dt
from http import HTTPStatus
from typing import Annotated, Literal, get_args
from uuid import UUID

from fastapi import APIRouter, Depends
from pydantic import BaseModel
from sqlalchemy import select

from nightwave.errors import InputError
from nightwave.sleep.attention import usable_nights
from nightwave.sleep.summary import Measure, values_of
from nightwave.sleep.trends import Estimate, difference_estimate, mean_estimate
from nightwave_api.access import SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Body, Day, Search, View
from nightwave_api.paging import Page, Paging
from nightwave_api.problems import or_404
from nightwave_platform.store.history import main_sleeps, thresholds_of
from nightwave_platform.store.tables import Patient, Treatment

router = APIRouter(tags=["treatments"])

Kind = Literal["cpap", "medication", "cbti", "other"]

_COMPARED_NIGHTS = 28


class NewTreatment(Body):
    kind: Kind
    label: Search = ""
    starts_on: Day
    ends_on: Day | None = None


class TreatmentEnd(Body):
    ends_on: Day | None


class TreatmentView(View):
    id: UUID
    patient_id: UUID
    kind: Kind
    label: str
    starts_on: dt.date
    ends_on: dt.date | None


class Change(BaseModel):
    before: Estimate | None
    after: Estimate | None
    difference: Estimate | None


class Comparison(BaseModel):
    treatment: TreatmentView
    measures: dict[Measure, Change]


def the_treatment(treatment_id: UUID, caller: SignedIn, db: Db) -> Treatment:
    own = select(Treatment).join(Patient).where(Treatment.id == treatment_id, caller.patients)
    treatment = or_404(db.scalar(own), "treatment")
    caller.touch(db, [treatment.patient_id])
    return treatment


_TheTreatment = Annotated[Treatment, Depends(the_treatment)]


@router.get("/patients/{patient_id}/treatments")
def list_treatments(patient: ThePatient, paging: Paging, db: Db) -> Page[TreatmentView]:
    own = select(Treatment).where(Treatment.patient_id == patient.id)
    return paging.of(db, own.order_by(Treatment.starts_on.desc(), Treatment.id), TreatmentView.each)


@router.post("/patients/{patient_id}/treatments", status_code=HTTPStatus.CREATED)
def add_treatment(_: Staff, patient: ThePatient, body: NewTreatment, db: Db) -> TreatmentView:
    treatment = Treatment(patient_id=patient.id, **body.model_dump())
    db.add(treatment)
    db.flush()
    return _checked(treatment)


@router.patch("/treatments/{treatment_id}")
def end_treatment(_: Staff, treatment: _TheTreatment, body: TreatmentEnd) -> TreatmentView:
    treatment.ends_on = body.ends_on
    return _checked(treatment)


@router.delete("/treatments/{treatment_id}", status_code=HTTPStatus.NO_CONTENT)
def delete_treatment(_: Staff, treatment: _TheTreatment, db: Db) -> None:
    db.delete(treatment)


@router.get("/treatments/{treatment_id}/comparison")
def compare(treatment: _TheTreatment, db: Db) -> Comparison:
    """The last 28 nights before it against the last 28 on it. It begins on an evening."""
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
