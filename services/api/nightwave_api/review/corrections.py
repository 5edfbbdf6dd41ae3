"""Applying a clinician's changes to a report."""

from itertools import pairwise

from nightwave.analysis.doubts import count_of
from nightwave.analysis.events.grounds import Basis, EventDoubt
from nightwave.errors import InputError
from nightwave.report import Report
from nightwave.sleep.events import Event, in_sleep
from nightwave.sleep.hypnogram import Hypnogram
from nightwave_api.review.schemas import Correction

# Onsets that have been through a page and back may differ in their last digits.
_SAME_ONSET_S = 0.01
# Fewer changed events are no scoring of the whole night, even if it had no others.
_FEWEST_EVENTS_ANEW = 10
_SCORING = ("stages", "events", "uncounted_events", "doubtful_events", "unconfirmed_hypopneas")


def corrected(report: Report, correction: Correction) -> Report:
    """The report with the changes made, and its figures computed again."""
    stages = list(report.stages)
    for change in correction.stages:
        if not change.first_epoch <= change.last_epoch < len(stages):
            raise InputError(f"this night has epochs 0 to {len(stages) - 1}")
        stages[change.first_epoch : change.last_epoch + 1] = [change.stage] * (
            change.last_epoch + 1 - change.first_epoch
        )
    hypnogram = Hypnogram(tuple(stages))

    events, uncounted = list(report.events), list(report.uncounted_events)
    for onset_s in correction.remove_event_onsets_s:
        before = len(events) + len(uncounted)
        events, uncounted = (
            [event for event in listed if abs(event.onset_s - onset_s) > _SAME_ONSET_S]
            for listed in (events, uncounted)
        )
        if len(events) + len(uncounted) == before:
            raise InputError(f"no event begins at {onset_s:g} s")
    # An event that only gets another kind or cause keeps the desaturation that followed it.
    falls = {round(event.end_s, 1): event.desaturation_percent for event in report.events}
    added = [
        Event(
            **event.model_dump(),
            desaturation_percent=falls.get(round(event.onset_s + event.duration_s, 1)),
            basis=Basis.SCORER,
        )
        for event in correction.add_events
    ]
    for event in added:
        if event.end_s > report.duration_s or not in_sleep([event], hypnogram):
            raise InputError(
                f"the event at {event.onset_s:g} s is not in sleep, and would not count"
            )
    events = sorted(events + added, key=lambda event: event.onset_s)
    for one, following in pairwise(events):
        if following.onset_s < one.end_s and (one in added or following in added):
            raise InputError(f"the events at {one.onset_s:g} s and {following.onset_s:g} s overlap")

    dismissed = [each for each in report.uncounted_events if each not in uncounted]
    unconfirmed = report.unconfirmed_hypopneas - count_of(dismissed, EventDoubt.NO_DESATURATION)
    left = {"uncounted_events": uncounted, "unconfirmed_hypopneas": unconfirmed}
    in_part = len({*added, *set(report.events).difference(events)}) < _FEWEST_EVENTS_ANEW
    result = report.model_copy(update=left).scored(hypnogram, events, in_part=in_part)
    if all(getattr(result, name) == getattr(report, name) for name in _SCORING):
        raise InputError("the correction changes nothing")
    return result
