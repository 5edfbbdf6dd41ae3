"""The staff's pages about one patient."""

from fastapi import APIRouter, Response

from nightwave.care.multi_night import ahi_text, time_to_fall_asleep_min
from nightwave.care.questionnaires import QUESTIONNAIRES
from nightwave_api.access import Staff, ThePatient
from nightwave_api.alerts.service import list_alerts, open_alerts, patient_thresholds
from nightwave_api.context import Db
from nightwave_api.devices.service import patient_devices
from nightwave_api.diary.service import list_entries, list_notes
from nightwave_api.fields import Day
from nightwave_api.local_time import today_for
from nightwave_api.nights.service import list_nights
from nightwave_api.pages import charts
from nightwave_api.pages.rendering import Screen, register
from nightwave_api.paging import EVERYTHING, Paging, Slice
from nightwave_api.patients.service import list_clinicians
from nightwave_api.questionnaires.service import list_totals
from nightwave_api.therapy.service import get_therapy, weekly_suggestion
from nightwave_api.treatments.service import compare, find_treatment, list_treatments
from nightwave_api.trends.schemas import DayCount, Days
from nightwave_api.trends.service import days_up_to, raster, trend, usage
from nightwave_api.worklist.service import as_assessed
from nightwave_api.worklist.tasks import open_tasks

router = APIRouter(prefix="/patients/{patient_id}")
register(
    filters={"ahi_text": ahi_text, "time_to_fall_asleep_min": time_to_fall_asleep_min},
    QUESTIONNAIRES=QUESTIONNAIRES,
    SCALES=charts.SCALES,
)

_NIGHTS_A_PAGE = 10
_ALERTS_SHOWN = 30


@router.get("")
def patient_page(
    caller: Staff,
    patient: ThePatient,
    screen: Screen,
    db: Db,
    paging: Paging,
    days: DayCount = 30,
    until: Day | None = None,
) -> Response:
    dates = days_up_to(db, caller, patient, days, until)
    treatments = list_treatments(db, caller, patient, EVERYTHING).items
    over_time, therapy = trend(db, caller, patient, dates), get_therapy(db, caller, patient)
    nights = list_nights(db, caller, patient, Slice(_NIGHTS_A_PAGE, paging.offset))
    nights.items = as_assessed(db, nights.items)
    alerts = list_alerts(db, caller, patient, Slice(_ALERTS_SHOWN)).items
    notes = list_notes(db, caller, patient, Slice(_ALERTS_SHOWN)).items
    use = usage(db, caller, patient)
    return screen(
        "patient",
        patient=patient,
        today=today_for(patient),
        clinicians=list_clinicians(db, caller, EVERYTHING).items,
        alerts=open_alerts(db, [patient.id])[patient.id],
        past_alerts=[each for each in alerts if each.resolved_at],
        notes=[each for each in notes if not each.acknowledged_at],
        tasks=open_tasks(db, caller).get(patient.id, []),
        trend=over_time,
        charts=charts.trend_charts(over_time, treatments),
        raster=charts.raster_chart(raster(db, caller, patient, dates), therapy.history),
        comparisons=[
            compare(db, caller, find_treatment(db, caller, each.id)) for each in treatments
        ],
        totals=list_totals(db, caller, patient, EVERYTHING).items,
        usage=use,
        cpap_chart=use.cpap and charts.cpap_chart(use.cpap),
        therapy=therapy,
        weekly=weekly_suggestion(db, caller, patient),
        page=nights,
        withdrawn=list_nights(db, caller, patient, EVERYTHING, withdrawn=True).items,
        diary={entry.date: entry for entry in list_entries(db, caller, patient, EVERYTHING).items},
    )


@router.get("/diary")
def patient_diary(
    caller: Staff, patient: ThePatient, screen: Screen, db: Db, paging: Paging
) -> Response:
    page = list_entries(db, caller, patient, paging)
    dates = [entry.date for entry in page.items] or [today_for(patient)]
    nights = trend(db, caller, patient, Days(since=dates[-1], until=dates[0])).nights
    return screen(
        "patient_diary",
        patient=patient,
        clinicians=list_clinicians(db, caller, EVERYTHING).items,
        page=page,
        notes={each.date: each for each in list_notes(db, caller, patient, EVERYTHING).items},
        estimated={night.date: night for night in nights},
    )


@router.get("/setup")
def patient_setup(caller: Staff, patient: ThePatient, screen: Screen, db: Db) -> Response:
    return screen(
        "patient_setup",
        patient=patient,
        clinicians=list_clinicians(db, caller, EVERYTHING).items,
        devices=patient_devices(db, caller, patient, Slice()).items,
        thresholds=patient_thresholds(db, caller, patient),
    )
