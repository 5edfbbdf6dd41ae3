"""How each bed is doing now, and its night so far."""

import datetime as dt
from collections.abc import Sequence
from uuid import UUID

from fastapi import APIRouter
from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.sleep.hypnogram import EPOCH_S, Stage
from nightwave.sleep.nights import LONGEST_ABSENCE
from nightwave_api.access import Staff, ThePatient
from nightwave_api.context import Db
from nightwave_api.live.epochs import EpochView, latest_cursor
from nightwave_api.paging import Page, Paging
from nightwave_platform.store.tables import Assignment, LiveEpochRow, Patient

router = APIRouter(tags=["live"])

_EPOCH = dt.timedelta(seconds=EPOCH_S)
_LONGEST_SHOWN = dt.timedelta(hours=14)


class LiveBed(BaseModel):
    patient_id: UUID
    name: str
    time_zone: str
    simulated: bool
    # Up to the last two epochs, oldest first.
    latest: list[EpochView]
    # Since the latest epoch ended; over 90 s is stale.
    age_s: float | None
    # The night so far, one stage for each 30 s from `since`.
    since: dt.datetime | None
    stages: list[Stage]
    # Give it to the WebSocket as `after` to get what follows.
    cursor: int


@router.get("/ward")
def ward(caller: Staff, paging: Paging, db: Db) -> Page[LiveBed]:
    """Every patient who has a device."""
    assigned = select(Assignment.patient_id).where(Assignment.ends_at.is_(None))
    patients = select(Patient).where(caller.patients, Patient.id.in_(assigned))
    page = paging.of(db, patients.order_by(Patient.name, Patient.id), lambda some: _beds(db, some))
    caller.touch(db, (bed.patient_id for bed in page.items))
    return page


@router.get("/patients/{patient_id}/live")
def live_bed(patient: ThePatient, db: Db) -> LiveBed:
    return _beds(db, [patient])[0]


def _beds(db: Session, patients: Sequence[Patient]) -> list[LiveBed]:
    cursor = latest_cursor(db)
    return [_bed(db, patient, cursor) for patient in patients]


def _bed(db: Session, patient: Patient, cursor: int) -> LiveBed:
    own = LiveEpochRow.patient_id == patient.id
    newest = select(LiveEpochRow).where(own).order_by(LiveEpochRow.start_at.desc())
    latest = db.scalars(newest.limit(2)).all()[::-1]
    age_s = since = None
    stages: list[Stage] = []
    if latest:
        last = latest[-1]
        latest = [
            each for each in latest if each is last or each.start_at + _EPOCH == last.start_at
        ]
        # A device whose clock runs ahead must not look fresh after it has stopped.
        age_s = (clock.now() - min(last.start_at + _EPOCH, last.created_at)).total_seconds()
        since, stages = _night_so_far(
            db.execute(
                newest.with_only_columns(LiveEpochRow.start_at, LiveEpochRow.stage).where(
                    LiveEpochRow.start_at.between(last.start_at - _LONGEST_SHOWN, last.start_at)
                )
            ).all()
        )
    return LiveBed(
        patient_id=patient.id,
        name=patient.name,
        time_zone=patient.time_zone,
        simulated=patient.simulated,
        latest=EpochView.each(latest),
        age_s=age_s,
        since=since,
        stages=stages,
        cursor=cursor,
    )


def _night_so_far(
    newest_first: Sequence[tuple[dt.datetime, str]],
) -> tuple[dt.datetime, list[Stage]]:
    """Back to the last long stretch in which nothing was scored."""
    last = since = newest_first[0][0]
    scored = {}
    for start, stage in newest_first:
        if since - start > LONGEST_ABSENCE:
            break
        if stage != Stage.UNSCORED:
            since, scored[round((last - start) / _EPOCH)] = start, Stage(stage)
    count = round((last - since) / _EPOCH) + 1
    return since, [scored.get(back, Stage.UNSCORED) for back in reversed(range(count))]
