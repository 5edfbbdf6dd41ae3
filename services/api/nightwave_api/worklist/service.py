"""Ranking a clinic's patients by what waits for staff, and listing the reports to sign."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Select, Text, case, cast, false, func, select, true, union_all
from sqlalchemy.orm import Session

from nightwave.care.attention import Concern
from nightwave.care.summary import Summary
from nightwave_api.access import STAFF, Caller, allow
from nightwave_api.alerts.service import open_alerts
from nightwave_api.diary.schemas import NoteView
from nightwave_api.nights.schemas import NightView
from nightwave_api.nights.views import nights_query, show_nights
from nightwave_api.paging import Page, Slice
from nightwave_api.patients.schemas import PatientView
from nightwave_api.patients.search import matching
from nightwave_api.worklist.schemas import ReportToSign, Show, Sort, Whose, WorklistEntry
from nightwave_api.worklist.tasks import open_tasks
from nightwave_platform.store.clinic.worklist import (
    NEW_ALERT,
    OPEN_ALERT,
    TO_REVIEW_AGAIN,
    UNREAD_NOTE,
    UNSIGNED,
)
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.nights.reports import ASSESSED
from nightwave_platform.store.nights.standing import COUNTS
from nightwave_platform.store.tables import Alert, DiaryEntry, Job, Night, Patient, Revision, User

_NOTES_SHOWN = 3
# On the alerts' scale of urgency. An unread note may say anything, so only the worst outrank it.
_NOTE_URGENCY = 2.5
_TASK_URGENCY = 2

_LATEST_NIGHT = (
    select(Night.id)
    .where(Night.patient_id == Patient.id, COUNTS, Night.revision.is_not(None))
    .order_by(Night.date.desc(), Night.is_main.desc(), Night.ends_at.desc())
    .limit(1)
    .correlate(Patient)
)


@allow(STAFF)
def worklist(
    db: Session,
    caller: Caller,
    paging: Slice,
    whose: Whose,
    show: Show = "current",
    sort: Sort = "urgency",
) -> Page[WorklistEntry]:
    """List patients; by default, those with something new first and the most urgent on top."""
    tasks = open_tasks(db, caller)
    alerted = (
        select(
            Alert.patient_id,
            func.max(Alert.urgency).filter(NEW_ALERT).label("new"),
            func.max(Alert.urgency).label("known"),
        )
        .where(OPEN_ALERT)
        .group_by(Alert.patient_id)
        .subquery()
    )
    has_note = Patient.id.in_(select(DiaryEntry.patient_id).where(UNREAD_NOTE))
    has_task = Patient.id == func.any(list(tasks)) if tasks else false()
    new = func.greatest(
        alerted.c.new, case((has_note, _NOTE_URGENCY)), case((has_task, _TASK_URGENCY))
    )
    # Nothing new is hidden by a discharge.
    current = Patient.discharged_at.is_(None) | new.is_not(None)
    conditions: dict[Show, ColumnElement[bool]] = {
        "current": true() if whose.search else current,
        "new": new.is_not(None),
        "alerts": current & alerted.c.known.is_not(None),
        "notes": has_note,
        "discharged": Patient.discharged_at.is_not(None),
        **{concern: current & _has_alert(concern) for concern in Concern},
    }
    orders: dict[Sort, list[ColumnElement[Any]]] = {
        "urgency": [new.desc().nulls_last(), alerted.c.known.desc().nulls_last()],
        "name": [],
        "ahi": [_latest_ahi().desc().nulls_last()],
        "last_night": [_LATEST_NIGHT.with_only_columns(Night.date).scalar_subquery().nulls_first()],
    }
    ranked = (
        select(Patient)
        .outerjoin(alerted, alerted.c.patient_id == Patient.id)
        .where(_chosen(db, caller, whose), conditions[show])
        .order_by(*orders[sort], func.lower(Patient.name), Patient.id)
    )

    def entries(patients: Sequence[Patient]) -> list[WorklistEntry]:
        ids = [patient.id for patient in patients]
        caller.touch(db, ids)
        alerts, notes, nights = open_alerts(db, ids), _unread_notes(db, ids), _last_nights(db, ids)
        responsible = db.execute(_staff(caller).add_columns(User.name))
        names: dict[UUID | None, str] = {row.id: row.name for row in responsible}
        return [
            WorklistEntry(
                patient=PatientView.model_validate(each),
                responsible_name=names.get(each.responsible_id),
                alerts=alerts[each.id],
                notes=NoteView.each(notes[each.id][:_NOTES_SHOWN]),
                unread_notes=len(notes[each.id]),
                tasks=tasks.get(each.id, []),
                last_night=nights.get(each.id),
            )
            for each in patients
        ]

    return paging.of(db, ranked, entries)


@allow(STAFF)
def reports_to_sign(db: Session, caller: Caller, paging: Slice, whose: Whose) -> Page[ReportToSign]:
    """List the nights that need a new review, and then the unsigned ones, newest first."""
    theirs = select(Night.id, Night.date).join(Patient)
    theirs = theirs.where(_chosen(db, caller, whose))
    both = union_all(
        theirs.add_columns(true().label("again")).where(TO_REVIEW_AGAIN),
        theirs.add_columns(false()).where(UNSIGNED),
    ).subquery()
    queue = select(both.c.id).order_by(both.c.again.desc(), both.c.date.desc(), both.c.id)

    def reports(night_ids: Sequence[UUID]) -> list[ReportToSign]:
        nights = sorted(_nights(db, night_ids), key=lambda night: night_ids.index(night.id))
        theirs = select(Patient).where(Patient.id.in_({night.patient_id for night in nights}))
        patients = {each.id: each for each in PatientView.each(db.scalars(theirs))}
        caller.touch(db, patients)
        return [ReportToSign(patient=patients[night.patient_id], night=night) for night in nights]

    return paging.of(db, queue, reports)


@allow(STAFF)
def nights_being_analysed(db: Session, caller: Caller) -> int:
    """Count the finished nights that wait for their first report."""
    working = select(Job.subject).where(Job.kind == JobKind.ANALYZE, ~Job.failed)
    waiting = select(func.count()).select_from(Night).join(Patient).where(caller.patients, COUNTS)
    return db.execute(
        waiting.where(cast(Night.id, Text).in_(working), Night.revision.is_(None))
    ).scalar_one()


def as_assessed(db: Session, nights: Sequence[NightView]) -> list[NightView]:
    """These nights with the report that alerts read: a signed half must not look like the whole."""
    rows = db.scalars(
        select(Revision)
        .join(Night, ASSESSED)
        .where(Night.id.in_([night.id for night in nights]), Revision.number != Night.revision)
    )
    fuller = {
        each.night_id: {
            "revision": each.number,
            "summary": Summary.model_validate(each.summary),
            "corrected": each.corrects is not None,
            "signed_at": each.signed_at,
        }
        for each in rows
    }
    return [night.model_copy(update=fuller.get(night.id)) for night in nights]


def _staff(caller: Caller) -> Select[UUID]:
    """The patients of a clinician who has left are nobody's."""
    return select(User.id).filter_by(
        clinic_id=caller.user.clinic_id, patient_id=None, disabled_at=None
    )


def _chosen(db: Session, caller: Caller, whose: Whose) -> ColumnElement[bool]:
    found = caller.patients & matching(db, caller, whose.search)
    match whose.responsible:
        case "anybody":
            return found
        case "nobody":
            unset = Patient.responsible_id.is_(None)
            return found & (unset | Patient.responsible_id.not_in(_staff(caller)))
        case "me":
            return found & (Patient.responsible_id == caller.user.id)
        case user_id:
            return found & (Patient.responsible_id == user_id)


def _has_alert(concern: Concern) -> ColumnElement[bool]:
    return Patient.id.in_(select(Alert.patient_id).where(OPEN_ALERT, Alert.concern == concern))


def _latest_ahi() -> ColumnElement[float]:
    ahi = select(Revision.summary["ahi"].as_float()).where(ASSESSED).correlate(Night)
    return _LATEST_NIGHT.with_only_columns(
        ahi.scalar_subquery(), maintain_column_froms=True
    ).scalar_subquery()


def _unread_notes(db: Session, patient_ids: Sequence[UUID]) -> dict[UUID, list[DiaryEntry]]:
    notes: dict[UUID, list[DiaryEntry]] = defaultdict(list)
    unread = select(DiaryEntry).where(UNREAD_NOTE, DiaryEntry.patient_id.in_(patient_ids))
    for entry in db.scalars(unread.order_by(DiaryEntry.date.desc())):
        notes[entry.patient_id].append(entry)
    return notes


def _last_nights(db: Session, patient_ids: Sequence[UUID]) -> dict[UUID, NightView]:
    latest = select(_LATEST_NIGHT.scalar_subquery()).select_from(Patient)
    night_ids = db.scalars(latest.where(Patient.id.in_(patient_ids))).all()
    return {night.patient_id: night for night in _nights(db, list(filter(None, night_ids)))}


def _nights(db: Session, night_ids: Sequence[UUID]) -> list[NightView]:
    rows = db.execute(nights_query().where(Night.id.in_(night_ids))).all()
    return as_assessed(db, show_nights(rows))
