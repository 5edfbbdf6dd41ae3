"""The patient's own pages."""

from datetime import timedelta
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, Response
from sqlalchemy.orm import Session

from nightwave.care.summary import DatedNight
from nightwave.care.words import NOT_RULED_OUT
from nightwave.display.hypnogram import draw_hypnogram
from nightwave_api.access import Caller, PatientUser
from nightwave_api.context import Db
from nightwave_api.devices.schemas import DeviceView
from nightwave_api.devices.service import patient_devices
from nightwave_api.diary.service import entry_on, list_entries
from nightwave_api.fields import Day
from nightwave_api.live.service import live_bed
from nightwave_api.local_time import today_for, zone_of
from nightwave_api.nights.service import get_report
from nightwave_api.pages import charts
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import EVERYTHING
from nightwave_api.problems import or_404
from nightwave_api.review.service import list_comments
from nightwave_api.therapy.service import get_therapy
from nightwave_api.treatments.service import list_treatments
from nightwave_api.trends.schemas import Trend
from nightwave_api.trends.service import days_up_to, raster, trend
from nightwave_api.words.service import advice, night_in_words
from nightwave_platform.store.nights.reports import assessed_revision
from nightwave_platform.store.tables import Night, Patient

router = APIRouter(prefix="/me")

_DIARY_DAYS = 14
_TREND_DAYS = 28
_BROWSED_DAYS = 90


def _me(caller: PatientUser, db: Db) -> Patient:
    return caller.patient(db, or_404(caller.user.patient_id, "patient"))


_Me = Annotated[Patient, Depends(_me)]


@router.get("")
def last_night(
    caller: PatientUser,
    patient: _Me,
    screen: Screen,
    db: Db,
    until: Day | None = None,
    sleep: UUID | None = None,
) -> Response:
    days = days_up_to(db, caller, patient, _BROWSED_DAYS, until)
    recent = _worth_showing(trend(db, caller, patient, days))
    values = {
        "patient": patient,
        "today": today_for(patient),
        "advice": advice(db, caller, patient),
        "therapy": get_therapy(db, caller, patient),
        "devices": _devices(db, caller, patient),
    }
    if not recent:
        return screen("me", **values, night=None)
    at = next((at for at, each in enumerate(recent) if each.night_id == sleep), len(recent) - 1)
    night = db.get_one(Night, recent[at].night_id)
    revision = or_404(assessed_revision(db, night), "report")
    hypnogram = get_report(db, caller, revision).hypnogram
    return screen(
        "me",
        **values,
        night=recent[at],
        earlier=recent[at - 1] if at else None,
        is_latest=until is None,
        words=night_in_words(db, caller, night),
        revision=revision,
        hypnogram=draw_hypnogram(hypnogram, zone_of(patient, night), row_px=24).svg,
        comments=list_comments(db, caller, night, EVERYTHING).items,
        diary=entry_on(db, caller, patient, night.date),
    )


@router.get("/trends")
def trends(caller: PatientUser, patient: _Me, screen: Screen, db: Db) -> Response:
    days = days_up_to(db, caller, patient, _TREND_DAYS)
    windows, over_time = get_therapy(db, caller, patient).history, trend(db, caller, patient, days)
    return screen(
        "me_trends",
        patient=patient,
        trend=over_time,
        charts=charts.trend_charts(
            over_time, list_treatments(db, caller, patient, EVERYTHING).items
        ),
        raster=charts.raster_chart(raster(db, caller, patient, days), windows),
        has_window=bool(windows),
        not_ruled_out=NOT_RULED_OUT,
        advice=advice(db, caller, patient),
    )


@router.get("/live")
def live(caller: PatientUser, patient: _Me, screen: Screen, db: Db) -> Response:
    return screen(
        "me_live",
        bed=live_bed(db, caller, patient),
        devices=_devices(db, caller, patient),
    )


@router.get("/diary")
def diary(
    caller: PatientUser, patient: _Me, screen: Screen, db: Db, date: Day | None = None
) -> Response:
    today = today_for(patient)
    days = days_up_to(db, caller, patient, _DIARY_DAYS, today)
    entries = list_entries(db, caller, patient, EVERYTHING, days.since).items
    return screen(
        "me_diary",
        patient=patient,
        date=date or today,
        entry=entry_on(db, caller, patient, date or today),
        dates=[today - timedelta(days=back) for back in range(_DIARY_DAYS)],
        diary={entry.date: entry for entry in entries},
        estimated={night.date: night for night in trend(db, caller, patient, days).nights},
    )


@router.get("/settings")
def settings(caller: PatientUser, patient: _Me, screen: Screen, db: Db) -> Response:
    return screen("me_settings", patient=patient, devices=_devices(db, caller, patient))


def _devices(db: Session, caller: Caller, patient: Patient) -> list[DeviceView]:
    return patient_devices(db, caller, patient, EVERYTHING).items


def _worth_showing(over_time: Trend) -> list[DatedNight]:
    """Main sleeps, and shorter ones that have an AHI or oximetry on a date without one."""
    dates = {night.date for night in over_time.nights}
    telling = [
        nap
        for nap in over_time.naps
        if nap.date not in dates and (nap.supported("ahi") is not None or nap.oximetry)
    ]
    return sorted(over_time.nights + telling or over_time.naps, key=lambda each: each.in_bed_at)
