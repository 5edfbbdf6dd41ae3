"""Routes for the worklist."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query

from nightwave_api.access import Staff
from nightwave_api.context import Db
from nightwave_api.paging import Page, Paging
from nightwave_api.worklist import service
from nightwave_api.worklist.schemas import ReportToSign, Show, Sort, Whose, WorklistEntry

router = APIRouter(tags=["worklist"])


@router.get("/worklist")
def worklist(
    caller: Staff,
    paging: Paging,
    db: Db,
    whose: Annotated[Whose, Depends()],
    show: Annotated[
        Show, Query(description="Whom to list: a word, or a kind of alert.")
    ] = "current",
    sort: Annotated[
        Sort, Query(description="The order; by `last_night`, the oldest comes first.")
    ] = "urgency",
) -> Page[WorklistEntry]:
    """List patients, with those who have something new first and the most urgent on top.

    Discharged patients are left out, unless something new has come or `search` finds them.
    """
    return service.worklist(db, caller, paging, whose, show, sort)


@router.get("/worklist/reports")
def reports_to_sign(
    caller: Staff, paging: Paging, db: Db, whose: Annotated[Whose, Depends()]
) -> Page[ReportToSign]:
    """List the nights that need a new review, and then the unsigned ones, newest first."""
    return service.reports_to_sign(db, caller, paging, whose)
