"""Routes for the worklist."""

from fastapi import APIRouter

from nightwave_api.access import Staff
from nightwave_api.context import Db
from nightwave_api.fields import Search
from nightwave_api.paging import Page, Paging
from nightwave_api.worklist import service
from nightwave_api.worklist.schemas import WorklistEntry

router = APIRouter(tags=["worklist"])


@router.get("/worklist")
def worklist(caller: Staff, paging: Paging, db: Db, search: Search = "") -> Page[WorklistEntry]:
    """List patients: unacknowledged alerts first, then acknowledged; each by urgency."""
    return service.worklist(db, caller, paging, search)
