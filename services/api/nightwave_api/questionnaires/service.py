"""Recording questionnaire totals, and reading them with their bands."""

from typing import cast
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.care.questionnaires import QUESTIONNAIRES, Kind
from nightwave_api.access import SIGNED_IN, STAFF, Caller, allow
from nightwave_api.local_time import today_for
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import InvalidField, or_404
from nightwave_api.questionnaires.schemas import NewTotal, TotalView
from nightwave_platform.store.tables import Patient, QuestionnaireTotal


@allow(SIGNED_IN)
def list_totals(db: Session, caller: Caller, patient: Patient, paging: Slice) -> Page[TotalView]:
    """List a patient's totals, newest first."""
    own = (
        select(QuestionnaireTotal)
        .filter_by(patient_id=patient.id)
        .order_by(QuestionnaireTotal.date.desc(), QuestionnaireTotal.created_at.desc())
    )
    return paging.of(db, own, lambda rows: [_show(row) for row in rows])


@allow(STAFF)
def add_total(db: Session, caller: Caller, patient: Patient, body: NewTotal) -> TotalView:
    """Record a total."""
    questionnaire, today = QUESTIONNAIRES[body.kind], today_for(patient)
    if body.total > questionnaire.highest:
        raise InvalidField("total", f"must be from 0 to {questionnaire.highest}")
    if body.date is not None and body.date > today:
        raise InvalidField("date", "must not be in the future")
    row = QuestionnaireTotal(
        patient_id=patient.id,
        kind=body.kind,
        date=body.date or today,
        total=body.total,
        author_id=caller.user.id,
    )
    db.add(row)
    db.flush()
    return _show(row)


@allow(STAFF)
def delete_total(db: Session, caller: Caller, patient: Patient, total_id: UUID) -> None:
    """Remove a total that was recorded by mistake."""
    own = select(QuestionnaireTotal).filter_by(id=total_id, patient_id=patient.id)
    db.delete(or_404(db.scalar(own), "questionnaire"))


def _show(row: QuestionnaireTotal) -> TotalView:
    kind = cast(Kind, row.kind)
    band = QUESTIONNAIRES[kind].band_of(row.total)
    return TotalView(
        id=row.id,
        kind=kind,
        date=row.date,
        total=row.total,
        highest=QUESTIONNAIRES[kind].highest,
        band=band.name,
        level=band.level,
    )
