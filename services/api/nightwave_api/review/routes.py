"""Routes for revisions, signatures, comments, staff notes, drafts and studies."""

from http import HTTPStatus

from fastapi import APIRouter

from nightwave_api.access import Clinician, SignedIn, Staff, TheNight, ThePatient
from nightwave_api.context import Db
from nightwave_api.paging import Page, Paging
from nightwave_api.review import service, studies
from nightwave_api.review.dependencies import TheStudy
from nightwave_api.review.schemas import (
    CommentView,
    Correction,
    DraftContent,
    NewComment,
    NewStudy,
    RevisionView,
    Signature,
    StudyView,
)

router = APIRouter(tags=["review"])


@router.get("/nights/{night_id}/revisions")
def list_revisions(caller: SignedIn, night: TheNight, paging: Paging, db: Db) -> Page[RevisionView]:
    """A night's revisions, newest first. None is ever changed or removed."""
    return service.list_revisions(db, caller, night, paging)


@router.post("/nights/{night_id}/corrections", status_code=HTTPStatus.CREATED)
def correct(caller: Clinician, night: TheNight, body: Correction, db: Db) -> RevisionView:
    """Make a new, unsigned revision, which becomes the one in force."""
    return service.correct(db, caller, night, body)


@router.post("/nights/{night_id}/signature")
def sign(caller: Clinician, night: TheNight, body: Signature, db: Db) -> RevisionView:
    """Sign a revision. It stays in force until a clinician corrects it or signs a later one."""
    return service.sign(db, caller, night, body)


@router.get("/nights/{night_id}/comments")
def list_comments(caller: SignedIn, night: TheNight, paging: Paging, db: Db) -> Page[CommentView]:
    """A night's comments, oldest first."""
    return service.list_comments(db, caller, night, paging)


@router.post("/nights/{night_id}/comments", status_code=HTTPStatus.CREATED)
def comment(caller: Staff, night: TheNight, body: NewComment, db: Db) -> CommentView:
    """Add a comment to the record. The patient can read it, and it cannot be edited."""
    return service.comment(db, caller, night, body)


@router.get("/nights/{night_id}/notes")
def list_staff_notes(caller: Staff, night: TheNight, paging: Paging, db: Db) -> Page[CommentView]:
    """A night's notes for staff only, oldest first."""
    return service.list_staff_notes(db, caller, night, paging)


@router.post("/nights/{night_id}/notes", status_code=HTTPStatus.CREATED)
def add_staff_note(caller: Staff, night: TheNight, body: NewComment, db: Db) -> CommentView:
    """Add a note that is in no patient's view and in no export."""
    return service.add_staff_note(db, caller, night, body)


@router.get("/nights/{night_id}/draft")
def get_draft(caller: Clinician, night: TheNight, db: Db) -> DraftContent | None:
    """The caller's own unsaved corrections, or null."""
    return service.get_draft(db, caller, night)


@router.put("/nights/{night_id}/draft", status_code=HTTPStatus.NO_CONTENT)
def save_draft(caller: Clinician, night: TheNight, body: DraftContent, db: Db) -> None:
    """Keep the caller's unsaved corrections. They change no report."""
    service.save_draft(db, caller, night, body)


@router.delete("/nights/{night_id}/draft", status_code=HTTPStatus.NO_CONTENT)
def discard_draft(caller: Clinician, night: TheNight, db: Db) -> None:
    """Drop the caller's unsaved corrections."""
    service.discard_draft(db, caller, night)


@router.get("/patients/{patient_id}/study")
def get_study(study: TheStudy) -> StudyView:
    """One report over several nights: a signed one by its number, or else an unsigned one."""
    return study


@router.get("/patients/{patient_id}/studies")
def list_studies(caller: SignedIn, patient: ThePatient, paging: Paging, db: Db) -> Page[StudyView]:
    """The signed reports over several nights, newest first."""
    return studies.list_studies(db, caller, patient, paging)


@router.post("/patients/{patient_id}/studies", status_code=HTTPStatus.CREATED)
def sign_study(caller: Clinician, patient: ThePatient, body: NewStudy, db: Db) -> StudyView:
    """Sign a report over several nights. It keeps to the revisions that it was signed with."""
    return studies.sign_study(db, caller, patient, body)
