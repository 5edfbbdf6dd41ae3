from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Depends, Query

from nightwave.report import Report
from nightwave_api.access import Staff, TheNight, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Day, Serial
from nightwave_api.nights.views import NightView, nights_query, revision_of, show_nights
from nightwave_api.nights.waveform import Waveform, read_waveform
from nightwave_api.paging import Page, Paging
from nightwave_api.problems import conflict
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.reports import read_report
from nightwave_platform.store.tables import Night, Revision

router = APIRouter(tags=["nights"])

_Seconds = Annotated[float, Query(ge=0, le=10**6)]


def _revision(night: TheNight, db: Db, revision: Serial | None = None) -> Revision:
    return revision_of(db, night, revision)


TheRevision = Annotated[Revision, Depends(_revision)]


@router.get("/patients/{patient_id}/nights")
def list_nights(
    patient: ThePatient,
    paging: Paging,
    db: Db,
    since: Day | None = None,
    until: Day | None = None,
) -> Page[NightView]:
    """Nights and naps, newest first; `since` and `until` are dates, both included."""
    own = nights_query().where(Night.patient_id == patient.id, Night.superseded_at.is_(None))
    if since is not None:
        own = own.where(Night.date >= since)
    if until is not None:
        own = own.where(Night.date <= until)
    return paging.of(db, own.order_by(Night.starts_at.desc(), Night.id), show_nights)


@router.get("/nights/{night_id}")
def get_night(night: TheNight, db: Db) -> NightView:
    return show_nights(db.execute(nights_query().where(Night.id == night.id)).all())[0]


@router.get("/nights/{night_id}/report")
def get_report(revision: TheRevision) -> Report:
    """The report that counts, or the numbered revision."""
    return read_report(revision)


@router.get("/nights/{night_id}/waveform")
def get_waveform(
    night: TheNight,
    revision: TheRevision,
    db: Db,
    from_s: _Seconds = 0,
    to_s: _Seconds = 10**6,
    points: Annotated[int, Query(ge=1, le=100_000)] = 2000,
) -> Waveform:
    """Times count from the report's `start`."""
    return read_waveform(db, night, revision, from_s, to_s, points)


@router.post("/nights/{night_id}/analysis", status_code=HTTPStatus.ACCEPTED)
def analyse_again(_: Staff, night: TheNight, db: Db) -> NightView:
    """With the model now in use. A different result becomes a new revision."""
    if night.signal_expired or night.superseded_at is not None or not night.closed:
        raise conflict("Only a finished night whose signal is still kept can be analysed.")
    enqueue(db, JobKind.ANALYZE, [night.id])
    return get_night(night, db)
