"""The worklist, the queue of reports to sign, and importing patients."""

from typing import Annotated

from fastapi import APIRouter, Depends, Response

from nightwave_api.access import Staff
from nightwave_api.context import Db
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import EVERYTHING, Paging
from nightwave_api.patients.service import list_clinicians
from nightwave_api.worklist.schemas import Show, Sort, Whose
from nightwave_api.worklist.service import nights_being_analysed, reports_to_sign, worklist
from nightwave_api.worklist.tasks import tasks_without_patient

router = APIRouter(prefix="/worklist")

_Whose = Annotated[Whose, Depends()]


@router.get("")
def worklist_page(
    caller: Staff,
    screen: Screen,
    paging: Paging,
    db: Db,
    whose: _Whose,
    show: Show = "current",
    sort: Sort = "urgency",
) -> Response:
    return screen(
        "worklist",
        page=worklist(db, caller, paging, whose, show, sort),
        clinicians=list_clinicians(db, caller, EVERYTHING).items,
        whose=whose,
        analysing=nights_being_analysed(db, caller),
        tasks=tasks_without_patient(db, caller),
        show=show,
        sort=sort,
    )


@router.get("/reports")
def reports_page(caller: Staff, screen: Screen, paging: Paging, db: Db, whose: _Whose) -> Response:
    return screen(
        "worklist_reports",
        page=reports_to_sign(db, caller, paging, whose),
        clinicians=list_clinicians(db, caller, EVERYTHING).items,
        whose=whose,
    )


@router.get("/import")
def import_page(caller: Staff, screen: Screen, db: Db) -> Response:
    return screen("worklist_import", clinicians=list_clinicians(db, caller, EVERYTHING).items)
