from datetime import datetime
from uuid import UUID

from fastapi import APIRouter
from sqlalchemy import select

from nightwave_api.access import Admin
from nightwave_api.context import Db
from nightwave_api.fields import View
from nightwave_api.paging import Page, Paging
from nightwave_platform.store.tables import AuditEvent, Patient, User

router = APIRouter(tags=["audit"])


class AuditView(View):
    at: datetime
    action: str
    user_id: UUID
    patient_id: UUID | None
    description: str | None
    # None once erased.
    user_name: str | None
    patient_name: str | None


@router.get("/audit")
def read_audit_log(
    caller: Admin, paging: Paging, db: Db, patient_id: UUID | None = None
) -> Page[AuditView]:
    """Newest first."""
    events = (
        select(
            *AuditEvent.__table__.columns,
            User.name.label("user_name"),
            Patient.name.label("patient_name"),
        )
        .outerjoin(User, User.id == AuditEvent.user_id)
        .outerjoin(Patient, Patient.id == AuditEvent.patient_id)
        .where(AuditEvent.clinic_id == caller.user.clinic_id)
        .order_by(AuditEvent.id.desc())
    )
    if patient_id is not None:
        events = events.where(AuditEvent.patient_id == patient_id)
    return paging.of(db, events, AuditView.each)
