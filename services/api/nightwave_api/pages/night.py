"""The clinician's pages of one night, and of a study over several."""

from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Response
from sqlalchemy.orm import Session

from nightwave.care.summary import Summary
from nightwave.display import figures
from nightwave.display.hypnogram import draw_report
from nightwave.report import Report
from nightwave_api.access import CLINICIANS, Caller, Staff, TheNight, ThePatient
from nightwave_api.context import Ctx, Db
from nightwave_api.diary.service import entry_on
from nightwave_api.fields import Serial
from nightwave_api.local_time import zone_of
from nightwave_api.nights import service as nights
from nightwave_api.pages.rendering import Screen
from nightwave_api.paging import EVERYTHING, Slice
from nightwave_api.review import service as review
from nightwave_api.review import studies
from nightwave_api.review.dependencies import TheStudy
from nightwave_api.review.schemas import MOST_STUDY_NIGHTS, StudyNight
from nightwave_api.review.study_figures import night_figures, study_figures, study_notices
from nightwave_platform.store.tables import Night, Patient, Revision

router = APIRouter()

_ROW_PX = 17
_NIGHTS_TO_CHOOSE_FROM = 90


@router.get("/nights/{night_id}")
def night_page(
    caller: Staff,
    night: TheNight,
    screen: Screen,
    context: Ctx,
    db: Db,
    revision: Serial | None = None,
) -> Response:
    patient = caller.patient(db, night.patient_id)
    zone = zone_of(patient, night)
    earlier, later = review.neighbors(db, caller, night)
    header = {
        "patient": patient,
        "night": nights.get_night(db, caller, night),
        "zone": zone.key,
        "earlier": earlier,
        "later": later,
    }
    if night.revision is None:
        return screen("night_pending", **header)
    shown = nights.get_revision(db, caller, night, revision)
    report = nights.get_report(db, caller, shown)
    owner = f"{caller.user.id}:{night.id}"
    return screen(
        "night",
        **header,
        **_findings(report),
        **_reviews(db, caller, night, shown),
        hypnogram=draw_report(report, zone, row_px=_ROW_PX).svg,
        summary=Summary.model_validate(shown.summary),
        diary=entry_on(db, caller, patient, night.date),
        draft_slot=context.settings.derive_key(f"draft-slot:{owner}").hex(),
        draft_key=context.settings.derive_key(f"draft-key:{owner}").hex(),
    )


def _findings(report: Report) -> dict[str, Any]:
    return {
        "report": report,
        "oximetry_only": figures.is_oximetry_only(report),
        "key_figures": figures.key_figures(report),
        "sections": figures.report_sections(report),
        "warnings": figures.other_warnings(report),
        "methods": figures.method_lines(report),
        "source": figures.source_of(report),
        "caveat": figures.ahi_caveat(report),
    }


def _reviews(db: Session, caller: Caller, night: Night, shown: Revision) -> dict[str, Any]:
    revisions = review.list_revisions(db, caller, night, EVERYTHING).items
    analyses = (each for each in revisions if each.corrects is None and not each.carried_over)
    newest, late_ahi = next(analyses, None), None
    if newest is not None and newest.awaits_review:
        late = Summary.model_validate(nights.get_revision(db, caller, night, newest.number).summary)
        if late.ahi is not None:
            late_ahi = figures.ahi_figure(late.ahi, late.severity, late.unsupported)
    is_open = review.why_not_reviewable(night, shown) is None
    return {
        "shown": shown,
        "reviewable": is_open and CLINICIANS.includes(caller.user),
        "revisions": revisions,
        "newer": newest if newest is not None and newest.number > shown.number else None,
        "late_ahi": late_ahi,
        "comments": review.list_comments(db, caller, night, EVERYTHING).items,
        "notes": review.list_staff_notes(db, caller, night, EVERYTHING).items,
    }


@router.get("/patients/{patient_id}/study")
def study_page(
    caller: Staff, patient: ThePatient, study: TheStudy, screen: Screen, db: Db
) -> Response:
    chosen = [{"night_id": str(each.night_id), "revision": each.revision} for each in study.nights]
    query = {"number": study.number} if study.number else {"night": [c["night_id"] for c in chosen]}
    return screen(
        "study",
        patient=patient,
        study=study,
        figures=study_figures(study),
        notices=study_notices(study),
        nights=[_study_night(db, caller, patient, each) for each in study.nights],
        chosen=chosen,
        query=urlencode(query, doseq=True),
        candidates=studies.list_candidates(db, caller, patient, _NIGHTS_TO_CHOOSE_FROM),
        most_nights=MOST_STUDY_NIGHTS,
        signed=studies.list_studies(db, caller, patient, Slice()).items,
    )


def _study_night(db: Session, caller: Caller, patient: Patient, each: StudyNight) -> dict[str, Any]:
    night = db.get_one(Night, each.night_id)
    report = nights.get_report(db, caller, nights.get_revision(db, caller, night, each.revision))
    return vars(each) | {
        "figures": night_figures(each.summary),
        "hypnogram": draw_report(report, zone_of(patient, night), row_px=_ROW_PX).svg,
        "warnings": filter(None, [night.disagreement, *report.warnings]),
    }
