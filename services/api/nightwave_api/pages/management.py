"""Pages for running a clinic: accounts, settings and the audit log."""

from uuid import UUID

from fastapi import APIRouter, Response

from nightwave_api.access import Admin
from nightwave_api.alerts.service import clinic_thresholds
from nightwave_api.audit.schemas import AuditTopic
from nightwave_api.audit.service import read_audit_log
from nightwave_api.context import Db
from nightwave_api.fields import Search
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import EVERYTHING, Paging, Slice
from nightwave_api.users.service import list_users, mail_errors
from nightwave_api.webhooks.service import find_webhook, list_deliveries, list_webhooks

router = APIRouter()


@router.get("/users")
def user_list(
    caller: Admin, screen: Screen, paging: Paging, db: Db, search: Search = ""
) -> Response:
    page = list_users(db, caller, paging, search)
    return screen("users", page=page, search=search, mail_errors=mail_errors(db, caller))


@router.get("/settings")
def settings(caller: Admin, screen: Screen, db: Db) -> Response:
    webhooks = [
        (each, list_deliveries(db, caller, find_webhook(db, caller, each.id), Slice(1)).items)
        for each in list_webhooks(db, caller, EVERYTHING).items
    ]
    return screen("settings", thresholds=clinic_thresholds(db, caller), webhooks=webhooks)


@router.get("/audit")
def audit_log(
    caller: Admin,
    screen: Screen,
    paging: Paging,
    db: Db,
    patient_id: UUID | None = None,
    user_id: UUID | None = None,
    topic: AuditTopic | None = None,
) -> Response:
    page = read_audit_log(db, caller, paging, patient_id=patient_id, user_id=user_id, topic=topic)
    return screen("audit", page=page, topic=topic, patient_id=patient_id, user_id=user_id)
