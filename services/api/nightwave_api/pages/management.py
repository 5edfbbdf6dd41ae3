"""Pages for running a clinic: accounts, settings and the audit log."""

from uuid import UUID

from fastapi import APIRouter, Response

from nightwave_api.access import Admin
from nightwave_api.alerts.service import clinic_thresholds
from nightwave_api.audit.routes import read_audit_log
from nightwave_api.context import Db
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import EVERYTHING, Paging, Slice
from nightwave_api.users.routes import list_users
from nightwave_api.webhooks.routes import list_deliveries, list_webhooks, the_webhook

router = APIRouter()


@router.get("/users")
def user_list(caller: Admin, screen: Screen, paging: Paging, db: Db) -> Response:
    return screen("users", page=list_users(caller, paging, db))


@router.get("/settings")
def settings(caller: Admin, screen: Screen, db: Db) -> Response:
    webhooks = [
        (each, list_deliveries(the_webhook(each.id, caller, db), Slice(1), db).items)
        for each in list_webhooks(caller, EVERYTHING, db).items
    ]
    return screen("settings", thresholds=clinic_thresholds(db, caller), webhooks=webhooks)


@router.get("/audit")
def audit_log(
    caller: Admin, screen: Screen, paging: Paging, db: Db, patient_id: UUID | None = None
) -> Response:
    return screen("audit", page=read_audit_log(caller, paging, db, patient_id))
