"""Ranking a clinic's patients by what waits for staff."""

from collections.abc import Sequence

from sqlalchemy import func, select, true
from sqlalchemy.orm import Session

from nightwave_api.access import STAFF, Caller, allow
from nightwave_api.alerts.service import OPEN, open_alerts
from nightwave_api.nights.views import nights_query, show_nights
from nightwave_api.paging import Page, Slice
from nightwave_api.patients.schemas import PatientView
from nightwave_api.patients.service import matching
from nightwave_api.worklist.schemas import WorklistEntry
from nightwave_platform.store.tables import Alert, Night, Patient


@allow(STAFF)
def worklist(db: Session, caller: Caller, paging: Slice, search: str = "") -> Page[WorklistEntry]:
    """List patients: unacknowledged alerts first, then acknowledged; each by urgency."""
    need = (
        select(
            Alert.patient_id,
            func.max(Alert.urgency).filter(Alert.acknowledged_at.is_(None)).label("new"),
            func.max(Alert.urgency).label("known"),
        )
        .where(OPEN)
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
    alerts = open_alerts(db, ids)
    return [
        WorklistEntry(
            patient=PatientView.model_validate(each),
            alerts=alerts[each.id],
            last_night=nights.get(each.id),
        )
        for each in patients
    ]
