"""The live ward, and the card of one bed."""

from zoneinfo import ZoneInfo

from fastapi import APIRouter, Response
from markupsafe import Markup

from nightwave.display.hypnogram import draw_hypnogram
from nightwave.sleep.hypnogram import Hypnogram
from nightwave_api.access import SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Serial
from nightwave_api.live import service
from nightwave_api.live.schemas import LiveBed
from nightwave_api.pages import charts
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import Slice

router = APIRouter()


_BEDS_A_PAGE = 24


def bed_charts(bed: LiveBed) -> dict[str, Markup]:
    hypnogram = Hypnogram(tuple(bed.stages), start=bed.since)
    return {
        "hypnogram": draw_hypnogram(hypnogram, ZoneInfo(bed.time_zone), row_px=16).svg,
        "trace": charts.trace_chart(bed.latest),
    }


@router.get("/ward")
def ward(caller: Staff, screen: Screen, db: Db, offset: Serial = 0) -> Response:
    return screen(
        "ward", page=service.ward(db, caller, Slice(_BEDS_A_PAGE, offset)), bed_charts=bed_charts
    )


@router.get("/patients/{patient_id}/bed")
def bed_card(caller: SignedIn, patient: ThePatient, screen: Screen, db: Db) -> Response:
    """The part of a live page that is fetched anew with each epoch."""
    return screen("bed_card", bed=service.live_bed(db, caller, patient), bed_charts=bed_charts)
