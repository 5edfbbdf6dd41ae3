"""The live ward, and the card of one bed."""

import json
from typing import NamedTuple
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Response
from markupsafe import Markup

from nightwave.display.hypnogram import draw_hypnogram, stage_label
from nightwave.signal.evidence import WEAK, Evidence, is_weak
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram, Stage
from nightwave_api.access import SignedIn, Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Serial
from nightwave_api.live import service
from nightwave_api.live.schemas import EpochView, LiveBed
from nightwave_api.pages import charts
from nightwave_api.pages.rendering import Screen, register
from nightwave_api.paging import Slice

router = APIRouter()

BEDS_A_PAGE = 24
# So many epochs fit on a card's hypnogram before the page fetches the card again.
SPARE_EPOCHS = 20

_STALE_AFTER_S = 90


class _Words(NamedTuple):
    headline: str
    detail: str


# By the stage where there is a body, and otherwise by the evidence.
_WORDS: dict[str, _Words] = {
    **{stage: _Words(stage_label(stage), "In bed") for stage in Stage},
    Stage.UNSCORED: _Words("Not scored", "In bed"),
    Evidence.EMPTY: _Words("Bed empty", "The sensor sees nobody"),
    WEAK: _Words("Weak signal", "Somebody is in bed; aim the sensor at the chest"),
    Evidence.NO_BODY: _Words("Not a person's breathing", "A machine, hum or a stuck sensor"),
    Evidence.NO_DATA: _Words("No data", "Somebody may or may not be there"),
}


def _bed_words(epoch: EpochView) -> _Words:
    """What a card says of its latest epoch."""
    if is_weak(epoch.evidence, epoch.present):
        return _WORDS[WEAK]
    return _WORDS[epoch.stage if epoch.evidence is Evidence.BODY else epoch.evidence]


def _bed_charts(bed: LiveBed) -> dict[str, Markup]:
    """A card's drawings: the last minute of breathing, and the night so far."""
    hypnogram, zone = Hypnogram(tuple(bed.stages), start=bed.since), ZoneInfo(bed.time_zone)
    drawing = draw_hypnogram(hypnogram, zone, row_px=16, spare_s=SPARE_EPOCHS * EPOCH_S)
    return {"hypnogram": drawing.svg, "trace": charts.trace_chart()}


def _bed_state(bed: LiveBed) -> str:
    """What the page's script needs to carry a card on, as JSON."""
    latest = [epoch.model_dump(mode="json") for epoch in bed.latest]
    asleep_s = Hypnogram(tuple(bed.stages)).sleep_s
    return json.dumps({"latest": latest, "ageS": bed.age_s, "asleepS": asleep_s, "words": _WORDS})


register(
    bed_charts=_bed_charts,
    bed_state=_bed_state,
    bed_words=_bed_words,
    stale_after_s=_STALE_AFTER_S,
)


@router.get("/ward")
def ward(caller: Staff, screen: Screen, db: Db, offset: Serial = 0) -> Response:
    return screen("ward", page=service.ward(db, caller, Slice(BEDS_A_PAGE, offset)))


@router.get("/patients/{patient_id}/bed")
def bed_card(caller: SignedIn, patient: ThePatient, screen: Screen, db: Db) -> Response:
    """The part of a live page that is fetched anew when its script cannot carry it on."""
    return screen("bed_card", bed=service.live_bed(db, caller, patient))
