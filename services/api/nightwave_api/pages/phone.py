"""The patient's own pages."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Depends, Response

from nightwave.display.hypnogram import draw_hypnogram
from nightwave_api.access import PatientUser
from nightwave_api.context import Db
from nightwave_api.diary.service import entry_on, list_entries
from nightwave_api.fields import Day
from nightwave_api.live.beds import live_bed
from nightwave_api.local_time import today_for, zone_of
from nightwave_api.nights.routes import get_report
from nightwave_api.nights.views import revision_of
from nightwave_api.pages import charts
from nightwave_api.pages.rendering import Screen
from nightwave_api.pages.ward import bed_charts
from nightwave_api.paging import EVERYTHING
from nightwave_api.problems import or_404
from nightwave_api.review.routes import list_comments
from nightwave_api.therapy.service import get_therapy
from nightwave_api.treatments.service import list_treatments
from nightwave_api.trends.service import days_up_to, raster, trend
from nightwave_api.words.service import advice, night_in_words
from nightwave_platform.store.tables import Night, Patient

router = APIRouter(prefix="/me")

_DIARY_DAYS = 14


def _me(caller: PatientUser, db: Db) -> Patient:
    return caller.patient(db, or_404(caller.user.patient_id, "patient"))


_Me = Annotated[Patient, Depends(_me)]


@router.get("")
def last_night(
    caller: PatientUser, patient: _Me, screen: Screen, db: Db, until: Day | None = None
) -> Response:
    today = today_for(patient)
    recent = trend(db, caller, patient, days_up_to(db, caller, patient, 90, until)).nights
    values = {
        "patient": patient,
        "today": today,
        "advice": advice(db, caller, patient),
        "therapy": get_therapy(db, caller, patient),
    }
    if not recent:
        return screen("me", **values, night=None)
    latest = recent[-1]
    night = db.get_one(Night, latest.night_id)
    revision = revision_of(db, night, None)
    report = get_report(revision)
    return screen(
        "me",
        **values,
        night=latest,
        earlier=recent[-2].date if len(recent) > 1 else None,
        is_latest=until is None,
        words=night_in_words(db, caller, night),
        revision=revision,
        model=report.model,
        hypnogram=draw_hypnogram(report.hypnogram, zone_of(patient), row_px=24).svg,
        comments=list_comments(night, EVERYTHING, db).items,
        diary=entry_on(db, caller, patient, night.date),
    )


@router.get("/trends")
def trends(caller: PatientUser, patient: _Me, screen: Screen, db: Db) -> Response:
    days, windows = days_up_to(db, caller, patient, 28), get_therapy(db, caller, patient).history
    over_time, treatments = (
        trend(db, caller, patient, days),
        list_treatments(db, caller, patient, EVERYTHING).items,
    )
    return screen(
        "me_trends",
        trend=over_time,
        scales=charts.SCALES,
        charts={
            measure: charts.trend_chart(over_time, measure, treatments) for measure in charts.SCALES
        },
        raster=charts.raster_chart(raster(db, caller, patient, days), windows),
        has_window=bool(windows),
    )


@router.get("/live")
def live(caller: PatientUser, patient: _Me, screen: Screen, db: Db) -> Response:
    return screen("me_live", bed=live_bed(patient, db), bed_charts=bed_charts)


@router.get("/diary")
def diary(
    caller: PatientUser, patient: _Me, screen: Screen, db: Db, date: Day | None = None
) -> Response:
    today = today_for(patient)
    entries = list_entries(db, caller, patient, EVERYTHING).items
    nights = trend(db, caller, patient, days_up_to(db, caller, patient, _DIARY_DAYS, today)).nights
    return screen(
        "me_diary",
        patient=patient,
        today=today,
        date=date or today,
        dates=[today - timedelta(days=back) for back in range(_DIARY_DAYS)],
        diary={entry.date: entry for entry in entries},
        measured={night.date: night for night in nights},
    )
