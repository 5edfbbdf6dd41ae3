"""Prescribing a bed window, following it, and suggesting the next."""

import datetime as dt
from collections.abc import Sequence
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.care.summary import Measure
from nightwave.care.therapy import (
    FEWEST_NIGHTS_A_WEEK,
    LONGEST_LIKELY_IN_BED_MIN,
    Slept,
    Window,
    adherence,
    suggest_window,
)
from nightwave.care.trends import clock_min
from nightwave.errors import InputError
from nightwave_api.access import CLINICIANS, SIGNED_IN, STAFF, Caller, allow
from nightwave_api.diary.service import ask_if_too_long, list_entries
from nightwave_api.local_time import today_for
from nightwave_api.paging import Slice
from nightwave_api.problems import conflict
from nightwave_api.therapy.schemas import (
    NightAdherence,
    Prescription,
    Proposal,
    Source,
    Therapy,
    Times,
    WeeklySuggestion,
    WindowView,
)
from nightwave_platform.store.clinic.history import sleeps_between, thresholds_of
from nightwave_platform.store.tables import BedWindow, Patient, Treatment

_WEEK = dt.timedelta(days=7)
_ADHERENCE_DAYS = dt.timedelta(days=14)


@allow(SIGNED_IN)
def get_therapy(db: Session, caller: Caller, patient: Patient) -> Therapy:
    """The patient's bed windows, and how the last two weeks kept to them."""
    windows, limits = _windows(db, patient), thresholds_of(db, patient)
    nights = []
    since = today_for(patient) - _ADHERENCE_DAYS + dt.timedelta(days=1)
    for night in sleeps_between(db, patient, since):
        held = (w for w in windows if w.starts_on < night.date <= (w.ends_on or dt.date.max))
        if (window := next(held, None)) and night.is_main:
            times = Window(window.bedtime, window.rise_time)
            kept = adherence(night, times, ZoneInfo(night.time_zone), limits)
            # Time that was seen in bed can break a window; time without data cannot keep it.
            if not kept.kept or night.supported("se_percent") is not None:
                nights.append(NightAdherence(date=night.date, adherence=kept))
    history = WindowView.each(windows)
    current = next((window for window in history if window.ends_on is None), None)
    return Therapy(current=current, history=history, nights=nights)


@allow(CLINICIANS)
def prescribe(db: Session, caller: Caller, patient: Patient, body: Prescription) -> Therapy:
    """Replace the current window from `starts_on`."""
    db.refresh(patient, with_for_update={"key_share": True})
    shortest_min = thresholds_of(db, patient).shortest_window_min
    window = Window(body.bedtime, body.rise_time)
    if window.length_min < shortest_min:
        raise InputError(f"A bed window lasts at least {shortest_min} minutes.")
    starts_on = body.starts_on or today_for(patient)
    windows = _windows(db, patient)
    if starts_on > today_for(patient) or (
        windows and starts_on < (windows[0].ends_on or windows[0].starts_on)
    ):
        raise InputError("A bed window starts by today, and not before the one that it follows.")
    ask_if_too_long(caller, window)
    _end(windows, starts_on)
    db.add(
        BedWindow(
            patient_id=patient.id, starts_on=starts_on, author_id=caller.user.id, **vars(window)
        )
    )
    return get_therapy(db, caller, patient)


@allow(CLINICIANS)
def end_therapy(db: Session, caller: Caller, patient: Patient) -> None:
    """End the current window today."""
    _end(_windows(db, patient), today_for(patient))


@allow(STAFF)
def weekly_suggestion(db: Session, caller: Caller, patient: Patient) -> WeeklySuggestion:
    """Suggest the next window from the last week, or say why there is none."""
    today, limits = today_for(patient), thresholds_of(db, patient)
    current = next((window for window in _windows(db, patient) if window.ends_on is None), None)
    in_therapy = (
        select(Treatment.id)
        .filter_by(patient_id=patient.id, kind="cbti")
        .where(Treatment.ends_on.is_(None) | (Treatment.ends_on >= today))
    )
    if current is None and db.scalar(in_therapy.limit(1)) is None:
        return WeeklySuggestion(why_none="Add CBT-I as a treatment to get a first suggestion.")
    if current is not None and today < current.starts_on + _WEEK:
        return WeeklySuggestion(
            why_none=f"The next suggestion is due on {current.starts_on + _WEEK}."
        )
    source, week = _last_week(db, caller, patient, "se_percent" if current else "tst_min")
    made = suggest_window(
        Window(current.bedtime, current.rise_time) if current else None, week, limits
    )
    if made is None:
        return WeeklySuggestion(
            why_none=f"A suggestion needs {FEWEST_NIGHTS_A_WEEK} of the last 7 nights, either in "
            "the diary or observed by the sensor without long gaps."
        )
    return WeeklySuggestion(
        suggestion=Proposal(
            **vars(made.window), reason=made.reason, source=source, nights=len(week)
        )
    )


@allow(CLINICIANS)
def approve(db: Session, caller: Caller, patient: Patient, body: Times) -> Therapy:
    """Prescribe the suggestion, if it is still the one that the clinician saw."""
    offered = weekly_suggestion(db, caller, patient).suggestion
    if offered is None or (offered.bedtime, offered.rise_time) != (body.bedtime, body.rise_time):
        raise conflict("This is no longer the suggestion. Look at it again.")
    return prescribe(db, caller, patient, Prescription(**body.model_dump()))


def _windows(db: Session, patient: Patient) -> Sequence[BedWindow]:
    own = select(BedWindow).where(BedWindow.patient_id == patient.id)
    return db.scalars(own.order_by(BedWindow.starts_on.desc(), BedWindow.created_at.desc())).all()


def _end(windows: Sequence[BedWindow], day: dt.date) -> None:
    for window in windows:
        window.ends_on = window.ends_on or day


def _last_week(
    db: Session, caller: Caller, patient: Patient, needed: Measure
) -> tuple[Source, list[Slept]]:
    """The last seven nights from the diary, or else those whose evidence supports `needed`."""
    since = today_for(patient) - _WEEK + dt.timedelta(days=1)
    remembered = [
        Slept(clock_min(entry.rise_time), entry.tib_min, entry.tst_min)
        for entry in list_entries(db, caller, patient, Slice(), since).items
        if entry.tib_min <= LONGEST_LIKELY_IN_BED_MIN
    ]
    if len(remembered) >= FEWEST_NIGHTS_A_WEEK:
        return "diary", remembered
    observed = []
    for night in sleeps_between(db, patient, since):
        if night.is_main and (value := night.supported(needed)) is not None:
            rise_min = clock_min(night.out_of_bed_at.astimezone(ZoneInfo(night.time_zone)))
            # Efficiency is over the observed time, so a gap counts neither as sleep nor as wake.
            asleep_min = value if needed == "tst_min" else night.tib_min * value / 100
            observed.append(Slept(rise_min, night.tib_min, asleep_min))
    return "sensor", observed
