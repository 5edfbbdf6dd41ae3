"""The clinician's pages about patients and their nights."""

from fastapi import APIRouter, Response

from nightwave_api.access import Staff, ThePatient
from nightwave_api.alerts.service import open_alerts, patient_thresholds
from nightwave_api.context import Db
from nightwave_api.devices.routes import patient_devices
from nightwave_api.diary.service import list_entries
from nightwave_api.fields import Day, Search, Serial
from nightwave_api.local_time import today_for
from nightwave_api.nights import routes as nights
from nightwave_api.pages import charts
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import EVERYTHING, Paging, Slice
from nightwave_api.therapy.service import get_therapy, weekly_suggestion
from nightwave_api.treatments.service import compare, find_treatment, list_treatments
from nightwave_api.trends.schemas import DayCount
from nightwave_api.trends.service import days_up_to, raster, trend
from nightwave_api.worklist.service import worklist

router = APIRouter()

_NIGHTS_A_PAGE = 10


@router.get("/worklist")
def worklist_page(
    caller: Staff, screen: Screen, paging: Paging, db: Db, search: Search = ""
) -> Response:
    return screen("worklist", page=worklist(db, caller, paging, search), search=search)


@router.get("/patients/{patient_id}")
def patient_page(
    caller: Staff,
    patient: ThePatient,
    screen: Screen,
    db: Db,
    days: DayCount = 30,
    until: Day | None = None,
    offset: Serial = 0,
) -> Response:
    dates = days_up_to(db, caller, patient, days, until)
    treatments = list_treatments(db, caller, patient, EVERYTHING).items
    over_time, therapy = trend(db, caller, patient, dates), get_therapy(db, caller, patient)
    return screen(
        "patient",
        patient=patient,
        today=today_for(patient),
        alerts=open_alerts(db, [patient.id])[patient.id],
        trend=over_time,
        scales=charts.SCALES,
        charts={
            measure: charts.trend_chart(over_time, measure, treatments) for measure in charts.SCALES
        },
        raster=charts.raster_chart(raster(db, caller, patient, dates), therapy.history),
        comparisons=[
            compare(db, caller, find_treatment(db, caller, each.id)) for each in treatments
        ],
        therapy=therapy,
        weekly=weekly_suggestion(db, caller, patient),
        page=nights.list_nights(patient, Slice(_NIGHTS_A_PAGE, offset), db),
        diary={entry.date: entry for entry in list_entries(db, caller, patient, EVERYTHING).items},
    )


@router.get("/patients/{patient_id}/setup")
def patient_setup(caller: Staff, patient: ThePatient, screen: Screen, db: Db) -> Response:
    return screen(
        "patient_setup",
        patient=patient,
        devices=patient_devices(caller, patient, Slice(), db).items,
        thresholds=patient_thresholds(db, caller, patient),
    )
