"""The clinician's pages about patients and their nights."""

from zoneinfo import ZoneInfo

from fastapi import APIRouter, Response
from markupsafe import Markup

from nightwave.display.figures import breathing_figures, sleep_figures
from nightwave.display.hypnogram import draw_hypnogram, draw_report
from nightwave.sleep.hypnogram import Hypnogram
from nightwave.sleep.summary import Summary
from nightwave.store.tables import Patient
from nightwave_api.access import Staff, TheNight, ThePatient
from nightwave_api.alerts import routes as alerts
from nightwave_api.alerts.thresholds import patient_thresholds
from nightwave_api.context import Db
from nightwave_api.devices.routes import patient_devices
from nightwave_api.diary.routes import list_entries
from nightwave_api.fields import Search, Serial
from nightwave_api.live import beds
from nightwave_api.local_time import today_for, zone_of
from nightwave_api.nights import routes as nights
from nightwave_api.nights.views import revision_of
from nightwave_api.pages import charts
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import EVERYTHING, Paging, Slice
from nightwave_api.review.routes import list_comments, list_revisions
from nightwave_api.therapy.routes import get_therapy, weekly_suggestion
from nightwave_api.trends.routes import TheDays, raster, trend
from nightwave_api.trends.treatments import compare, list_treatments, the_treatment

router = APIRouter()

_BEDS_A_PAGE = 24
_NIGHTS_A_PAGE = 10


def bed_charts(bed: beds.LiveBed) -> dict[str, Markup]:
    hypnogram = Hypnogram(tuple(bed.stages), start=bed.since)
    return {
        "hypnogram": draw_hypnogram(hypnogram, ZoneInfo(bed.time_zone), row_px=16).svg,
        "trace": charts.trace_chart(bed.latest),
    }


@router.get("/worklist")
def worklist(
    caller: Staff, screen: Screen, paging: Paging, db: Db, search: Search = ""
) -> Response:
    return screen("worklist", page=alerts.worklist(caller, paging, db, search), search=search)


@router.get("/ward")
def ward(caller: Staff, screen: Screen, db: Db, offset: Serial = 0) -> Response:
    return screen(
        "ward", page=beds.ward(caller, Slice(_BEDS_A_PAGE, offset), db), bed_charts=bed_charts
    )


@router.get("/patients/{patient_id}/bed")
def bed_card(patient: ThePatient, screen: Screen, db: Db) -> Response:
    """The part of a live page that is fetched anew with each epoch."""
    return screen("bed_card", bed=beds.live_bed(patient, db), bed_charts=bed_charts)


@router.get("/patients/{patient_id}")
def patient_page(
    caller: Staff, patient: ThePatient, days: TheDays, screen: Screen, db: Db, offset: Serial = 0
) -> Response:
    treatments = list_treatments(patient, EVERYTHING, db).items
    over_time, therapy = trend(patient, days, db), get_therapy(patient, db)
    return screen(
        "patient",
        patient=patient,
        today=today_for(patient),
        alerts=[
            each
            for each in alerts.list_alerts(caller, patient, Slice(), db).items
            if not each.resolved_at
        ],
        trend=over_time,
        scales=charts.SCALES,
        charts={
            measure: charts.trend_chart(over_time, measure, treatments) for measure in charts.SCALES
        },
        raster=charts.raster_chart(raster(patient, days, db), therapy.history),
        comparisons=[compare(the_treatment(each.id, caller, db), db) for each in treatments],
        therapy=therapy,
        weekly=weekly_suggestion(caller, patient, db),
        page=nights.list_nights(patient, Slice(_NIGHTS_A_PAGE, offset), db),
        diary={entry.date: entry for entry in list_entries(patient, EVERYTHING, db).items},
    )


@router.get("/patients/{patient_id}/setup")
def patient_setup(caller: Staff, patient: ThePatient, screen: Screen, db: Db) -> Response:
    return screen(
        "patient_setup",
        patient=patient,
        devices=patient_devices(caller, patient, Slice(), db).items,
        thresholds=patient_thresholds(caller, patient, db),
    )


@router.get("/nights/{night_id}")
def night_page(
    _: Staff, night: TheNight, screen: Screen, db: Db, revision: Serial | None = None
) -> Response:
    patient = db.get_one(Patient, night.patient_id)
    values = {"patient": patient, "night": nights.get_night(night, db)}
    if night.revision is None:
        return screen("night_pending", **values)
    shown = revision_of(db, night, revision)
    report = nights.get_report(shown)
    return screen(
        "night",
        **values,
        shown=shown,
        summary=Summary.model_validate(shown.summary),
        report=report,
        hypnogram=draw_report(report, zone_of(patient)).svg,
        breathing=breathing_figures(report),
        sleep=sleep_figures(report.statistics),
        revisions=list_revisions(night, EVERYTHING, db).items,
        comments=list_comments(night, EVERYTHING, db).items,
        diary=next(iter(list_entries(patient, Slice(), db, night.date, night.date).items), None),
    )
