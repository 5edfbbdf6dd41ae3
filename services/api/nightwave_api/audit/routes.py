from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query

from nightwave_api.access import Admin
from nightwave_api.audit import service
from nightwave_api.audit.schemas import AuditTopic, AuditView
from nightwave_api.context import Db
from nightwave_api.paging import Page, Paging

router = APIRouter(tags=["audit"])


@router.get("/audit")
def read_audit_log(
    caller: Admin,
    paging: Paging,
    db: Db,
    patient_id: Annotated[
        UUID | None, Query(description="Only what concerns this patient.")
    ] = None,
    user_id: Annotated[
        UUID | None, Query(description="Only what this account did, or what was done to it.")
    ] = None,
    topic: Annotated[AuditTopic | None, Query(description="Only entries on this topic.")] = None,
) -> Page[AuditView]:
    """The clinic's audit log, newest first."""
    return service.read_audit_log(
        db, caller, paging, patient_id=patient_id, user_id=user_id, topic=topic
    )
