"""The routes of nights, their reports and their signals."""

from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Query

from nightwave.report import Report
from nightwave_api.access import SignedIn, Staff, TheNight, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Day, Name
from nightwave_api.nights import service
from nightwave_api.nights.dependencies import TheRevision
from nightwave_api.nights.schemas import NightView, Signals, Waveform, Withdrawal
from nightwave_api.paging import Page, Paging

router = APIRouter(tags=["nights"])

_Seconds = Annotated[float, Query(ge=0, le=10**6, description="Seconds from the report's start.")]
_Points = Annotated[int, Query(ge=1, le=100_000, description="The most points to give.")]


@router.get("/patients/{patient_id}/nights")
def list_nights(
    caller: SignedIn,
    patient: ThePatient,
    paging: Paging,
    db: Db,
    since: Annotated[Day | None, Query(description="The first date.")] = None,
    until: Annotated[Day | None, Query(description="The last date.")] = None,
    withdrawn: Annotated[bool, Query(description="For staff: only withdrawn nights.")] = False,
) -> Page[NightView]:
    """Nights and naps, newest first; `since` and `until` are dates, both included."""
    return service.list_nights(db, caller, patient, paging, since, until, withdrawn=withdrawn)


@router.get("/nights/{night_id}")
def get_night(caller: SignedIn, night: TheNight, db: Db) -> NightView:
    """One night, with the figures of its current report."""
    return service.get_night(db, caller, night)


@router.get("/nights/{night_id}/report")
def get_report(caller: SignedIn, revision: TheRevision, db: Db) -> Report:
    """The current report, or the numbered revision."""
    return service.get_report(db, caller, revision)


@router.get("/nights/{night_id}/waveform")
def get_waveform(
    caller: SignedIn,
    night: TheNight,
    revision: TheRevision,
    db: Db,
    from_s: _Seconds = 0,
    to_s: _Seconds = 10**6,
    points: _Points = 2000,
    signal: Annotated[Name | None, Query(description="A signal's index, kind or label.")] = None,
) -> Waveform:
    """A range of the breathing that the report was made from, or of another of its signals."""
    return service.get_waveform(db, caller, night, revision, from_s, to_s, points, signal)


@router.get("/nights/{night_id}/signals")
def get_signals(
    caller: SignedIn,
    night: TheNight,
    revision: TheRevision,
    db: Db,
    from_s: _Seconds = 0,
    to_s: _Seconds = 10**6,
    points: _Points = 2000,
) -> Signals:
    """A range of every signal that the report was made from, each as it was recorded."""
    return service.get_signals(db, caller, night, revision, from_s, to_s, points)


@router.post("/nights/{night_id}/analysis", status_code=HTTPStatus.ACCEPTED)
def analyse_again(caller: Staff, night: TheNight, db: Db) -> NightView:
    """Analyse the night with the model now in use. A different result becomes a new revision."""
    return service.analyze_again(db, caller, night)


@router.post("/nights/{night_id}/withdrawal")
def withdraw_night(caller: Staff, night: TheNight, body: Withdrawal, db: Db) -> NightView:
    """Take the night out of the patient's view, trends, alerts and exports. Nothing is erased."""
    return service.withdraw_night(db, caller, night, body.reason)


@router.delete("/nights/{night_id}/withdrawal")
def restore_night(caller: Staff, night: TheNight, db: Db) -> NightView:
    """Put a withdrawn night back."""
    return service.restore_night(db, caller, night)
