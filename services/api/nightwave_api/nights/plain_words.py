"""A night, told to the person who slept it."""

from fastapi import APIRouter
from pydantic import BaseModel

from nightwave.sleep.events import Severity
from nightwave.sleep.summary import Summary
from nightwave_api.access import TheNight
from nightwave_api.context import Db
from nightwave_api.nights.routes import TheRevision
from nightwave_platform.store.history import thresholds_of
from nightwave_platform.store.tables import Patient

router = APIRouter(tags=["nights"])

_BREATHING = {
    Severity.NORMAL: "That is in the usual range.",
    Severity.MILD: "That is a little more than usual.",
    Severity.MODERATE: "That is clearly more than usual.",
    Severity.SEVERE: "That is much more than usual.",
}


class Words(BaseModel):
    headline: str
    sentences: list[str]


@router.get("/nights/{night_id}/words")
def night_in_words(night: TheNight, revision: TheRevision, db: Db) -> Words:
    summary = Summary.model_validate(revision.summary)
    limits = thresholds_of(db, db.get_one(Patient, night.patient_id))
    if summary.tst_min is None or summary.unscored_percent > limits.unscored_percent:
        return Words(
            headline="The sensor missed much of this night",
            sentences=["It followed too little of your breathing to say how you slept."],
        )
    if summary.sol_min is None or summary.waso_min is None:
        return Words(
            headline="The sensor found no sleep", sentences=["You may have slept all the same."]
        )
    sentences = [
        f"Falling asleep took {_about(summary.sol_min)}. "
        f"After that you were awake for {_about(summary.waso_min)} in all."
    ]
    if summary.ahi is not None and summary.severity is not None:
        times = round(summary.ahi)
        often = {0: "less than once", 1: "about once"}.get(times, f"about {times} times")
        verdict = _BREATHING[summary.severity]
        sentences.append(f"Your breathing paused or became shallow {often} an hour. {verdict}")
    return Words(headline=f"You slept {_about(summary.tst_min)}", sentences=sentences)


def _about(minutes: float) -> str:
    """To five minutes: the estimate is no finer."""
    hours, rest = divmod(5 * round(minutes / 5), 60)
    if not hours:
        return f"about {rest} minutes" if rest else "a few minutes at most"
    return f"about {hours} h {rest:02d} min" if rest else f"about {hours} h"
