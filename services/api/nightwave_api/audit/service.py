"""Reading the audit log. `Caller.touch` and `Caller.audit` write it."""

from collections.abc import Sequence
from typing import Any
from uuid import UUID

from sqlalchemy import select
from sqlalchemy.orm import Session, aliased

from nightwave_api.access import ADMINS, Caller, allow
from nightwave_api.audit.schemas import AuditTopic, AuditView
from nightwave_api.audit.words import describe
from nightwave_api.paging import Page, Slice
from nightwave_platform.store.tables import AuditEvent, Patient, User


@allow(ADMINS)
def read_audit_log(
    db: Session,
    caller: Caller,
    paging: Slice,
    *,
    patient_id: UUID | None = None,
    user_id: UUID | None = None,
    topic: AuditTopic | None = None,
) -> Page[AuditView]:
    account = aliased(User)
    events = (
        select(
            *AuditEvent.__table__.columns,
            User.name.label("user_name"),
            Patient.name.label("patient_name"),
            account.name.label("account_name"),
        )
        .outerjoin(User, User.id == AuditEvent.user_id)
        .outerjoin(Patient, Patient.id == AuditEvent.patient_id)
        .outerjoin(account, account.id == AuditEvent.account_id)
        .where(AuditEvent.clinic_id == caller.user.clinic_id)
        .order_by(AuditEvent.id.desc())
    )
    if patient_id is not None:
        events = events.where(AuditEvent.patient_id == patient_id)
    if user_id is not None:
        events = events.where((AuditEvent.user_id == user_id) | (AuditEvent.account_id == user_id))
    if topic is not None:
        about_data = AuditEvent.patient_id.is_not(None) & AuditEvent.account_id.is_(None)
        events = events.where(about_data if topic is AuditTopic.PATIENTS else ~about_data)
    return paging.of(db, events, _show)


def _show(rows: Sequence[Any]) -> list[AuditView]:
    return [
        AuditView(**{**row._mapping, "description": row.description or describe(row.action)})
        for row in rows
    ]
