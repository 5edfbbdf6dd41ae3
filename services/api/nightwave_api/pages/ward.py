"""The live ward, and the card of one bed."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Response
from markupsafe import Markup

from nightwave.display.hypnogram import draw_hypnogram, stage_label
from nightwave.signal.evidence import Evidence
from nightwave.sleep.hypnogram import Hypnogram, Stage
from nightwave_api.access import SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Serial
from nightwave_api.live import service
from nightwave_api.live.schemas import EpochView, LiveBed
from nightwave_api.pages import charts
from nightwave_api.pages.rendering import Screen, register
from nightwave_api.paging import Slice

router = APIRouter()

_BEDS_A_PAGE = 24
_STALE_AFTER_S = 90


class _Words(NamedTuple):
    headline: str
    detail: str


_WITHOUT_A_SLEEPER = {
    Evidence.EMPTY: _Words("Bed empty", "The sensor sees nobody"),
    Evidence.NO_BODY: _Words("Not a person's breathing", "A machine, hum or a stuck sensor"),
    Evidence.NO_DATA: _Words("No data", "Somebody may or may not be there"),
}


def _bed_words(epoch: EpochView) -> _Words:
    """What a card says of its latest epoch."""
    stage = "Not scored" if epoch.stage is Stage.UNSCORED else stage_label(epoch.stage)
    return _WITHOUT_A_SLEEPER.get(epoch.evidence, _Words(stage, "In bed"))


def bed_charts(bed: LiveBed) -> dict[str, Markup]:
    """A card's drawings: the last minute of breathing, and the night so far."""
    hypnogram = Hypnogram(tuple(bed.stages), start=bed.since)
    return {
        "hypnogram": draw_hypnogram(hypnogram, ZoneInfo(bed.time_zone), row_px=16).svg,
        "trace": charts.trace_chart(bed.latest),
    }


register(bed_charts=bed_charts, bed_words=_bed_words, stale_after_s=_STALE_AFTER_S)


@router.get("/ward")
def ward(caller: Staff, screen: Screen, db: Db, offset: Serial = 0) -> Response:
    return screen("ward", page=service.ward(db, caller, Slice(_BEDS_A_PAGE, offset)))


@router.get("/patients/{patient_id}/bed")
def bed_card(caller: SignedIn, patient: ThePatient, screen: Screen, db: Db) -> Response:
    """The part of a live page that is fetched anew with each epoch."""
    return screen("bed_card", bed=service.live_bed(db, caller, patient))
