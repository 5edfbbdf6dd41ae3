"""Telling a night, and the open alerts, to the patient."""

from sqlalchemy.orm import Session

from nightwave.sleep.attention import Concern
from nightwave.sleep.events import Severity
from nightwave.sleep.summary import Summary
from nightwave_api.access import SIGNED_IN, Caller, allow
from nightwave_api.alerts.service import open_alerts
from nightwave_api.nights.views import revision_of
from nightwave_api.words.schemas import Advice, Words
from nightwave_platform.store.history import thresholds_of
from nightwave_platform.store.tables import Night, Patient

_APNEA = (
    "Your breathing often paused or became shallow during sleep. This can be sleep apnea, "
    "which can be treated. Please talk to your clinician."
)
_ADVICE = {
    Concern.HIGH_AHI: _APNEA,
    Concern.RISING_AHI: _APNEA,
    Concern.INSOMNIA: "It often took you long to fall asleep this week. If that troubles you, "
    "please talk to your clinician: there is good treatment.",
    Concern.BREATHING_RATE: "Your breathing rate in sleep has changed from what is usual for you. "
    "Please tell your clinician, and do so today if you feel unwell.",
    Concern.POOR_SIGNAL: "The sensor could not follow much of your recent nights. Check that it "
    "points at your chest with nothing in between.",
    Concern.SILENT_DEVICE: "Your sensor has gone quiet. Check its power and its network.",
}
_BREATHING = {
    Severity.NORMAL: "That is in the usual range.",
    Severity.MILD: "That is a little more than usual.",
    Severity.MODERATE: "That is clearly more than usual.",
    Severity.SEVERE: "That is much more than usual.",
}


@allow(SIGNED_IN)
def advice(db: Session, caller: Caller, patient: Patient) -> Advice:
    """Say what the open alerts mean for the patient."""
    alerts = open_alerts(db, [patient.id])[patient.id]
    return Advice(messages=list(dict.fromkeys(_ADVICE[alert.concern] for alert in alerts)))


@allow(SIGNED_IN)
def night_in_words(db: Session, caller: Caller, night: Night, number: int | None = None) -> Words:
    """Describe the report that counts, or the numbered revision."""
    revision = revision_of(db, night, number)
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
