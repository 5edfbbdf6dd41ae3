"""The clinician's page of one night."""

from fastapi import APIRouter, Response

from nightwave.display.figures import breathing_figures, sleep_figures
from nightwave.display.hypnogram import draw_report
from nightwave.sleep.summary import Summary
from nightwave_api.access import Staff, TheNight
from nightwave_api.context import Db
from nightwave_api.diary.routes import list_entries
from nightwave_api.fields import Serial
from nightwave_api.local_time import zone_of
from nightwave_api.nights import routes as nights
from nightwave_api.nights.views import revision_of
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import EVERYTHING, Slice
from nightwave_api.review.service import list_comments, list_revisions
from nightwave_platform.store.tables import Patient

router = APIRouter()


@router.get("/nights/{night_id}")
def night_page(
    caller: Staff, night: TheNight, screen: Screen, db: Db, revision: Serial | None = None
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
        revisions=list_revisions(db, caller, night, EVERYTHING).items,
        comments=list_comments(db, caller, night, EVERYTHING).items,
        diary=next(iter(list_entries(patient, Slice(), db, night.date, night.date).items), None),
    )
