"""How each bed is doing now, and the live epochs in the order in which they were stored."""

import datetime as dt
from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import bindparam, func, select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.analysis.limits import Stays
from nightwave.sleep.hypnogram import EPOCH_S, Stage
from nightwave_api.access import SIGNED_IN, STAFF, Caller, allow
from nightwave_api.live.schemas import Epochs, EpochView, LiveBed
from nightwave_api.paging import Page, Slice
from nightwave_platform.store.signal.live import visible_epochs
from nightwave_platform.store.tables import Assignment, LiveEpochRow, Patient

# In one message of the WebSocket.
MOST_EPOCHS = 200

_EPOCH = dt.timedelta(seconds=EPOCH_S)
_LONGEST_SHOWN = dt.timedelta(hours=14)
# Built once, since each viewer looks every second or so.
_LATEST_CURSOR = select(func.max(LiveEpochRow.id))
_VISIBLE = visible_epochs()
_NEWS = (
    _VISIBLE.join(Patient, Patient.id == LiveEpochRow.patient_id)
    .where(LiveEpochRow.clinic_id == bindparam("clinic_id"))
    .where(LiveEpochRow.id > bindparam("after"), LiveEpochRow.id <= bindparam("latest"))
    .order_by(LiveEpochRow.id)
    .limit(MOST_EPOCHS)
)
_NEWS_OF_SOME = _NEWS.where(LiveEpochRow.patient_id == func.any(bindparam("patient_ids")))


@allow(STAFF)
def ward(db: Session, caller: Caller, paging: Slice) -> Page[LiveBed]:
    """The bed of every patient who has a device."""
    assigned = select(Assignment.patient_id).where(Assignment.ends_at.is_(None))
    patients = select(Patient).where(caller.patients, Patient.id.in_(assigned))
    page = paging.of(db, patients.order_by(Patient.name, Patient.id), lambda some: _beds(db, some))
    caller.touch(db, (bed.patient_id for bed in page.items))
    return page


@allow(SIGNED_IN)
def live_bed(db: Session, caller: Caller, patient: Patient) -> LiveBed:
    """A patient's latest epochs, and their night so far."""
    return _beds(db, [patient])[0]


@allow(SIGNED_IN)
def epochs_after(
    db: Session, caller: Caller, patient_ids: Sequence[UUID] | None, cursor: int
) -> Epochs:
    """The next epochs of these patients, or of everybody whom the caller may see."""
    latest = latest_cursor(db)
    if latest == cursor:
        return Epochs(cursor=latest, epochs=[])
    news = (_NEWS if patient_ids is None else _NEWS_OF_SOME).where(caller.patients)
    asked = {"clinic_id": caller.user.clinic_id, "patient_ids": patient_ids}
    rows = db.connection().execute(news, asked | {"after": cursor, "latest": latest}).all()
    return Epochs(
        cursor=rows[-1].id if len(rows) == MOST_EPOCHS else latest,
        epochs=EpochView.each(rows),
        ages_s=[round(_age_s(row.start_at, row.created_at), 1) for row in rows],
    )


def latest_cursor(db: Session) -> int:
    """The cursor after every epoch that is stored now."""
    return db.connection().scalar(_LATEST_CURSOR) or 0


def _beds(db: Session, patients: Sequence[Patient]) -> list[LiveBed]:
    cursor = latest_cursor(db)
    return [_bed(db, patient, cursor) for patient in patients]


def _bed(db: Session, patient: Patient, cursor: int) -> LiveBed:
    newest = _VISIBLE.where(LiveEpochRow.patient_id == patient.id).order_by(
        LiveEpochRow.start_at.desc(), LiveEpochRow.id.desc()
    )
    latest = db.execute(newest.limit(2)).all()[::-1]
    age_s = since = None
    stages: list[Stage] = []
    if latest:
        last = latest[-1]
        if last.start_at - latest[0].start_at < _EPOCH:
            # Of two devices' overlapping epochs, the later was stored because it is better.
            last = max(latest, key=lambda epoch: epoch.id)
        latest = [
            each for each in latest if each is last or each.start_at + _EPOCH == last.start_at
        ]
        age_s = _age_s(last.start_at, last.created_at)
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
        birth_date=patient.birth_date,
        record_number=patient.record_number,
        time_zone=patient.time_zone,
        simulated=patient.simulated,
        latest=EpochView.each(latest),
        age_s=age_s,
        since=since,
        stages=stages,
        cursor=cursor,
    )


def _age_s(start_at: dt.datetime, stored_at: dt.datetime) -> float:
    # A device whose clock runs ahead must not look fresh after it has stopped.
    return (clock.now() - min(start_at + _EPOCH, stored_at)).total_seconds()


def _night_so_far(
    newest_first: Sequence[tuple[dt.datetime, str]],
) -> tuple[dt.datetime, list[Stage]]:
    """Back to the last long stretch in which nothing was scored."""
    last = since = newest_first[0][0]
    scored = {}
    for start, stage in newest_first:
        if since - start > Stays.LONGEST_ABSENCE:
            break
        if stage != Stage.UNSCORED:
            since, scored[round((last - start) / _EPOCH)] = start, Stage(stage)
    count = round((last - since) / _EPOCH) + 1
    return since, [scored.get(back, Stage.UNSCORED) for back in reversed(range(count))]
