"""The clinician's pages about patients and their nights."""

from fastapi import APIRouter, Response

from nightwave_api.access import Staff, ThePatient
from nightwave_api.alerts import routes as alerts
from nightwave_api.alerts.thresholds import patient_thresholds
from nightwave_api.context import Db
from nightwave_api.devices.routes import patient_devices
from nightwave_api.diary.routes import list_entries
from nightwave_api.fields import Search, Serial
from nightwave_api.local_time import today_for
from nightwave_api.nights import routes as nights
from nightwave_api.pages import charts
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import EVERYTHING, Paging, Slice
from nightwave_api.therapy.routes import get_therapy, weekly_suggestion
from nightwave_api.trends.routes import TheDays, raster, trend
from nightwave_api.trends.treatments import compare, list_treatments, the_treatment

router = APIRouter()

_NIGHTS_A_PAGE = 10


@router.get("/worklist")
def worklist(
    caller: Staff, screen: Screen, paging: Paging, db: Db, search: Search = ""
) -> Response:
    return screen("worklist", page=alerts.worklist(caller, paging, db, search), search=search)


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
