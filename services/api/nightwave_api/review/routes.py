import datetime as dt
from http import HTTPStatus
from uuid import UUID

from fastapi import APIRouter
from pydantic import AliasPath, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave_api.access import Clinician, Staff, TheNight
from nightwave_api.context import Db
from nightwave_api.fields import Body, Note, Serial, View
from nightwave_api.paging import Page, Paging
from nightwave_api.problems import conflict, or_404
from nightwave_api.review.corrections import Correction, corrected
from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.reports import add_correction, lock_revisions, read_report
from nightwave_platform.store.tables import Comment, Night, Revision

router = APIRouter(prefix="/nights/{night_id}", tags=["review"])


class RevisionView(View):
    number: int
    created_at: dt.datetime
    model: str = Field(validation_alias=AliasPath("summary", "model"))
    # The revision that a clinician corrected to make this one; None for a model's own.
    corrects: int | None
    signed_by_name: str | None
    signed_at: dt.datetime | None


class Signature(Body):
    revision: Serial


class NewComment(Body):
    text: Note = Field(min_length=1)


class CommentView(View):
    id: UUID
    author_name: str
    text: str
    created_at: dt.datetime


@router.get("/revisions")
def list_revisions(night: TheNight, paging: Paging, db: Db) -> Page[RevisionView]:
    """Newest first. None is ever changed or removed."""
    own = select(Revision).where(Revision.night_id == night.id)
    return paging.of(db, own.order_by(Revision.number.desc()), RevisionView.each)


@router.post("/corrections", status_code=HTTPStatus.CREATED)
def correct(caller: Clinician, night: TheNight, body: Correction, db: Db) -> RevisionView:
    """Makes a new, unsigned revision, which becomes the one that counts."""
    base = _reviewable(db, night, body.revision)
    report = corrected(read_report(base), body)
    revision = add_correction(db, night, report, corrects=base.number, author_id=caller.user.id)
    db.flush()
    return RevisionView.model_validate(revision)


@router.post("/signature")
def sign(caller: Clinician, night: TheNight, body: Signature, db: Db) -> RevisionView:
    """The signed revision counts until a clinician corrects it or signs a later one."""
    revision = _reviewable(db, night, body.revision)
    if revision.signed_at is not None:
        raise conflict("This revision is already signed.")
    revision.signed_at = clock.now()
    revision.signed_by_id, revision.signed_by_name = caller.user.id, caller.user.name
    night.revision = revision.number
    enqueue(db, JobKind.UPDATE_ALERTS, [night.patient_id])
    return RevisionView.model_validate(revision)


@router.get("/comments")
def list_comments(night: TheNight, paging: Paging, db: Db) -> Page[CommentView]:
    own = select(Comment).where(Comment.night_id == night.id)
    return paging.of(db, own.order_by(Comment.created_at, Comment.id), CommentView.each)


@router.post("/comments", status_code=HTTPStatus.CREATED)
def comment(caller: Staff, night: TheNight, body: NewComment, db: Db) -> CommentView:
    """Part of the record: the patient can read it, and it cannot be edited."""
    made = Comment(
        night_id=night.id, author_id=caller.user.id, author_name=caller.user.name, text=body.text
    )
    db.add(made)
    db.flush()
    return CommentView.model_validate(made)


def _reviewable(db: Session, night: Night, number: int) -> Revision:
    """The revision that counts, or a later one of the model's."""
    revision = or_404(
        next((r for r in lock_revisions(db, night) if r.number == number), None), "report"
    )
    if night.superseded_at is not None:
        raise conflict("Late data joined this night to another. Review that one.")
    if night.revision is not None and number < night.revision:
        raise conflict("The report has changed since you opened it. Reload it.")
    return revision
