"""One report over several nights, as a home study is."""

from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import get_args
from uuid import UUID

from sqlalchemy import Select, any_, func, select
from sqlalchemy.orm import Session

from nightwave.care.multi_night import ahi_estimate, mean_of
from nightwave.care.summary import DatedNight, Measure
from nightwave.errors import InputError
from nightwave_api.access import CLINICIANS, SIGNED_IN, STAFF, Caller, allow
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import conflict, or_404
from nightwave_api.review.schemas import NewStudy, Signed, StudyNight, StudyView
from nightwave_api.review.service import add_signature
from nightwave_platform.store.nights.ranking import lock_nights
from nightwave_platform.store.nights.reports import ASSESSED
from nightwave_platform.store.nights.standing import COUNTS
from nightwave_platform.store.tables import Night, Patient, Revision, Study

_USUAL_SPAN = timedelta(days=7)
# The revisions of a study that are still in its patient's record.
_KEPT = (
    select(func.count())
    .select_from(Revision)
    .join(Night, Night.id == Revision.night_id)
    .where(Revision.id == any_(Study.revision_ids), Night.patient_id == Study.patient_id)
    .where(Night.withdrawn_at.is_(None))
    .correlate(Study)
)
STANDING = _KEPT.scalar_subquery() == func.cardinality(Study.revision_ids)


@allow(SIGNED_IN)
def preview_study(
    db: Session, _: Caller, patient: Patient, night_ids: Collection[UUID] = ()
) -> StudyView:
    """An unsigned study of the given nights, or else of the latest week's main sleeps."""
    if night_ids:
        return _show(patient, Study(), _chosen(db, patient, night_ids))
    main = _candidates(patient).where(Night.is_main)
    latest = db.scalar(main.with_only_columns(func.max(Night.date)).order_by(None))
    rows = db.execute(main.where(Night.date > latest - _USUAL_SPAN)).all() if latest else []
    return _show(patient, Study(), rows)


@allow(SIGNED_IN)
def get_study(db: Session, caller: Caller, patient: Patient, number: int) -> StudyView:
    study = db.scalar(_visible(caller, patient).where(Study.number == number))
    return _show_signed(db, patient, or_404(study, "study"))


@allow(SIGNED_IN)
def list_studies(db: Session, caller: Caller, patient: Patient, paging: Slice) -> Page[StudyView]:
    newest_first = _visible(caller, patient).order_by(Study.number.desc())
    return paging.of(db, newest_first, lambda all_: [_show_signed(db, patient, s) for s in all_])


@allow(STAFF)
def list_candidates(db: Session, _: Caller, patient: Patient, most: int) -> list[StudyNight]:
    """The latest nights and naps that a study can cover, newest first."""
    latest = _candidates(patient).order_by(None).order_by(Night.starts_at.desc()).limit(most)
    return [_show_night(*row) for row in db.execute(latest)]


@allow(CLINICIANS)
def sign_study(db: Session, caller: Caller, patient: Patient, body: NewStudy) -> StudyView:
    lock_nights(db, patient.id)
    seen = {each.night_id: each.revision for each in body.nights}
    rows = _chosen(db, patient, seen)
    if any(revision.number != seen[night.id] for night, revision in rows):
        raise conflict("A night's report has changed since you opened this study. Reload it.")
    last = db.scalar(select(func.max(Study.number)).where(Study.patient_id == patient.id))
    study = Study(
        patient_id=patient.id,
        number=(last or 0) + 1,
        revision_ids=[revision.id for _, revision in rows],
    )
    add_signature(study, caller.user, body)
    db.add(study)
    return _show(patient, study, rows)


def _candidates(patient: Patient) -> Select[Night, Revision]:
    return (
        select(Night, Revision)
        .select_from(Night)
        .join(Revision, ASSESSED)
        .where(Night.patient_id == patient.id, COUNTS)
        .order_by(Night.starts_at)
    )


def _chosen(
    db: Session, patient: Patient, night_ids: Collection[UUID]
) -> Sequence[tuple[Night, Revision]]:
    rows = db.execute(_candidates(patient).where(Night.id.in_(night_ids))).all()
    if len(rows) < len(set(night_ids)):
        raise InputError("a study covers only reported nights that count in this patient's record")
    return rows


def _visible(caller: Caller, patient: Patient) -> Select[Study]:
    own = select(Study).where(Study.patient_id == patient.id)
    return own if STAFF.includes(caller.user) else own.where(STANDING)


def _show_signed(db: Session, patient: Patient, study: Study) -> StudyView:
    if not db.scalar(select(STANDING).where(Study.id == study.id)):
        return _show(patient, study, [], withdrawn=True)
    signed = Revision.id.in_(study.revision_ids)
    rows = db.execute(
        select(Night, Revision)
        .join(Revision, Revision.night_id == Night.id)
        .where(signed)
        .order_by(Night.starts_at)
    ).all()
    unchanged = db.execute(_candidates(patient).where(signed)).all()
    return _show(patient, study, rows, outdated=len(unchanged) < len(rows))


def _show(
    patient: Patient,
    study: Study,
    rows: Sequence[tuple[Night, Revision]],
    *,
    outdated: bool = False,
    withdrawn: bool = False,
) -> StudyView:
    nights = [_show_night(*row) for row in rows]
    summaries = [night.summary for night in nights]
    means = {
        measure: estimate
        for measure in get_args(Measure)
        if measure != "ahi" and (estimate := mean_of(summaries, measure))
    }
    return StudyView(
        **vars(Signed.model_validate(study)),
        number=study.number,
        nights=nights,
        ahi=ahi_estimate(summaries, child=any(patient.is_child_on(n.date) for n in nights)),
        means=means,
        outdated=outdated,
        withdrawn=withdrawn,
    )


def _show_night(night: Night, revision: Revision) -> StudyNight:
    return StudyNight(
        night_id=night.id,
        date=night.date,
        revision=revision.number,
        corrected=revision.corrects is not None,
        # Whatever was chosen counts as a night, so that a signed study's means cannot change.
        summary=DatedNight(
            night_id=night.id,
            date=night.date,
            in_bed_at=night.starts_at,
            out_of_bed_at=night.ends_at,
            is_main=True,
            **revision.summary,
        ),
    )
