"""Routes for what the patient is told."""

from typing import Annotated

from fastapi import APIRouter, Query

from nightwave_api.access import SignedIn, TheNight, ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Serial
from nightwave_api.words import service
from nightwave_api.words.schemas import Advice, Words

router = APIRouter()

_Revision = Annotated[Serial | None, Query(description="The number of an earlier report.")]


@router.get("/nights/{night_id}/words", tags=["nights"])
def night_in_words(caller: SignedIn, night: TheNight, db: Db, revision: _Revision = None) -> Words:
    """Describe a night in plain words, for the person who slept it."""
    return service.night_in_words(db, caller, night, revision)


@router.get("/patients/{patient_id}/advice", tags=["worklist"])
def advice(caller: SignedIn, patient: ThePatient, db: Db) -> Advice:
    """Say what the open alerts mean for the patient, in plain words."""
    return service.advice(db, caller, patient)
