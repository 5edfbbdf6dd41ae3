"""Correcting, signing and commenting on a night's report."""

from sqlalchemy import delete, select, tuple_
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_api.access import CLINICIANS, SIGNED_IN, STAFF, Caller, allow
from nightwave_api.auth.signatures import signature_caveat
from nightwave_api.paging import Page, Slice
from nightwave_api.problems import conflict, or_404
from nightwave_api.review.corrections import corrected
from nightwave_api.review.schemas import (
    CommentView,
    Conclusion,
    Correction,
    DraftContent,
    NewComment,
    RevisionView,
    Signature,
)
from nightwave_platform.store.nights.ranking import lock_nights, rank_nights
from nightwave_platform.store.nights.reports import (
    add_correction,
    lock_revisions,
    put_in_force,
    read_report,
)
from nightwave_platform.store.nights.standing import LISTED
from nightwave_platform.store.tables import (
    Comment,
    Draft,
    Night,
    Revision,
    Signable,
    StaffNote,
    User,
)


@allow(SIGNED_IN)
def list_revisions(db: Session, _: Caller, night: Night, paging: Slice) -> Page[RevisionView]:
    own = select(Revision).where(Revision.night_id == night.id)
    return paging.of(db, own.order_by(Revision.number.desc()), RevisionView.each)


@allow(CLINICIANS)
def correct(db: Session, caller: Caller, night: Night, correction: Correction) -> RevisionView:
    """Make a new, unsigned revision, put it in force, and drop the caller's drafted edits."""
    lock_nights(db, night.patient_id)
    revisions = lock_revisions(db, night)
    base = _reviewable(night, revisions, correction.revision)
    report = corrected(read_report(base), correction)
    signed = next((r for r in revisions if r.number == night.revision and r.signed_at), None)
    if signed is not None:
        caller.ask(
            "unsign",
            f"{signed.signed_by_name} signed this report. Your correction takes its place as an "
            "unsigned report, and the signed one stays among the revisions. Save it?",
        )
    revision = add_correction(db, night, report, base=base, author=caller.user)
    rank_nights(db, night.patient_id, night.period)
    _clear_in_draft(db, caller, night, edits=[])
    return RevisionView.model_validate(revision)


@allow(CLINICIANS)
def sign(db: Session, caller: Caller, night: Night, signature: Signature) -> RevisionView:
    """Sign a revision, and put it in force."""
    lock_nights(db, night.patient_id)
    revision = _reviewable(night, lock_revisions(db, night), signature.revision)
    if revision.signed_at is not None:
        raise conflict("This revision is already signed.")
    add_signature(revision, caller.user, signature)
    put_in_force(db, night, revision)
    rank_nights(db, night.patient_id, night.period)
    _clear_in_draft(db, caller, night, interpretation=None, plan=None)
    return RevisionView.model_validate(revision)


def add_signature(report: Signable, signer: User, conclusion: Conclusion) -> None:
    report.signed_at = clock.now()
    report.signed_by_id, report.signed_by_name = signer.id, signer.name
    report.signature_caveat = signature_caveat(signer)
    report.interpretation, report.plan = conclusion.interpretation or None, conclusion.plan or None


def why_not_reviewable(night: Night, revision: Revision) -> str | None:
    """Why a revision cannot be corrected or signed; None if it can."""
    if night.withdrawn_at is not None:
        return "This night is withdrawn. Restore it first."
    if night.superseded_at is not None:
        return "Late data joined this night to another. Review that one."
    if revision.original_id is not None:
        return "This report is of a part of the night. Review the whole night."
    is_later_analysis = revision.corrects is None and revision.number > (night.revision or 0)
    if revision.number == night.revision or revision.awaits_review or is_later_analysis:
        return None
    return "The report has changed since you opened it. Reload it."


def _reviewable(night: Night, revisions: list[Revision], number: int) -> Revision:
    revision = or_404(next((each for each in revisions if each.number == number), None), "report")
    if reason := why_not_reviewable(night, revision):
        raise conflict(reason)
    return revision


@allow(SIGNED_IN)
def list_comments(db: Session, _: Caller, night: Night, paging: Slice) -> Page[CommentView]:
    return _list_remarks(db, Comment, night, paging)


@allow(STAFF)
def comment(db: Session, caller: Caller, night: Night, body: NewComment) -> CommentView:
    return _add_remark(db, Comment, caller.user, night, body.text)


@allow(STAFF)
def list_staff_notes(db: Session, _: Caller, night: Night, paging: Slice) -> Page[CommentView]:
    return _list_remarks(db, StaffNote, night, paging)


@allow(STAFF)
def add_staff_note(db: Session, caller: Caller, night: Night, body: NewComment) -> CommentView:
    return _add_remark(db, StaffNote, caller.user, night, body.text)


def _list_remarks(
    db: Session, table: type[Comment | StaffNote], night: Night, paging: Slice
) -> Page[CommentView]:
    own = select(table).where(table.night_id == night.id)
    return paging.of(db, own.order_by(table.created_at, table.id), CommentView.each)


def _add_remark(
    db: Session, table: type[Comment | StaffNote], author: User, night: Night, text: str
) -> CommentView:
    # A page may have been open since before late data joined its night to another.
    lock_revisions(db, night)
    while night.superseded_by_id is not None:
        night = db.get_one(Night, night.superseded_by_id)
        lock_revisions(db, night)
    remark = table(night_id=night.id, author_id=author.id, author_name=author.name, text=text)
    db.add(remark)
    db.flush()
    return CommentView.model_validate(remark)


@allow(CLINICIANS)
def get_draft(db: Session, caller: Caller, night: Night) -> DraftContent | None:
    draft = db.get(Draft, (night.id, caller.user.id))
    return None if draft is None else DraftContent.model_validate(draft.content)


@allow(CLINICIANS)
def save_draft(db: Session, caller: Caller, night: Night, draft: DraftContent) -> None:
    content = {"content": draft.model_dump(mode="json")}
    db.execute(
        insert(Draft)
        .values(night_id=night.id, user_id=caller.user.id, **content)
        .on_conflict_do_update(index_elements=["night_id", "user_id"], set_=content)
    )


@allow(CLINICIANS)
def discard_draft(db: Session, caller: Caller, night: Night) -> None:
    db.execute(delete(Draft).filter_by(night_id=night.id, user_id=caller.user.id))


def _clear_in_draft(db: Session, caller: Caller, night: Night, **cleared: object) -> None:
    if draft := db.get(Draft, (night.id, caller.user.id)):
        draft.content = draft.content | cleared
        if not any(draft.content[part] for part in ("edits", "interpretation", "plan")):
            db.delete(draft)


@allow(STAFF)
def neighbors(db: Session, _: Caller, night: Night) -> tuple[Night | None, Night | None]:
    """The patient's listed nights just before and just after this one."""
    own = select(Night).where(Night.patient_id == night.patient_id, LISTED).limit(1)
    place, here = tuple_(Night.starts_at, Night.id), (night.starts_at, night.id)
    return (
        db.scalar(own.where(place < here).order_by(Night.starts_at.desc(), Night.id.desc())),
        db.scalar(own.where(place > here).order_by(Night.starts_at, Night.id)),
    )
