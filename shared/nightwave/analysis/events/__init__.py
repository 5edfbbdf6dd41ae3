"""Step 3: a night's breathing events, from the best signals that it has at each moment.

Airflow is used wherever it shows a body, and the recording's own breathing elsewhere. SpO2
confirms hypopneas, and effort beside airflow gives the cause.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nightwave.analysis.epochs import StagedEpoch
from nightwave.analysis.events.candidates import (
    Candidate,
    Standing,
    is_mostly,
    span_of,
    without_overlaps,
)
from nightwave.analysis.events.causes import cause_of, periodic_breathing_s
from nightwave.analysis.events.confirming import with_desaturations
from nightwave.analysis.events.grounds import Basis, EventDoubt
from nightwave.analysis.events.methods import event_method, hypopnea_rule
from nightwave.analysis.events.placed import Placed
from nightwave.analysis.events.selection import select_events
from nightwave.analysis.evidence import JudgedNight
from nightwave.analysis.evidence.breathing import JudgedSignal
from nightwave.analysis.limits import Confirming
from nightwave.models.roles import EventDetector
from nightwave.signal.recording import (
    Sensor,
    Signal,
    SignalKind,
)
from nightwave.signal.windows import EPOCH, GRID_HZ, Floats, Mask, at_rate, lasting, runs, shares
from nightwave.sleep.events import MIN_EVENT_S, Event, EventKind


@dataclass(frozen=True, eq=False)
class FoundEvents:
    """A night's events, and what they rest on."""

    events: list[Event]
    # Stretches that may have been events, each with the doubt for which it does not count.
    uncounted: list[Event]
    # Per epoch: sleep, with what the events show to be sleep; and the share in which an event
    # could have been seen to begin.
    asleep: Mask
    observed: Floats
    # The share of that time which was filled in.
    filled_share: float
    periodic_breathing_min: float
    method: str
    hypopnea_rule: str
    airflow: Signal | None
    efforts: list[Signal]


def find_events(
    night: JudgedNight, epochs: Sequence[StagedEpoch], detector: EventDetector
) -> FoundEvents:
    """Find the events of a night that has been staged."""
    recording, judged, saturation = night.recording, night.main, night.saturation
    main = Placed(judged, 0, len(judged.filled))
    readings_s = np.arange(main.length) / GRID_HZ + Confirming.READING_AFTER_S
    has_oximetry = saturation.followed_at(readings_s) if saturation else np.zeros(main.length, bool)
    airflow, efforts = _airflow_and_efforts(night)
    flow = Placed(night.signals[airflow], airflow.onset_s, main.length) if airflow else None

    by_flow = flow.observed & main.placed(_body(judged)) if flow else np.zeros(main.length, bool)
    observed = by_flow | main.observed
    found = _beginning_in(by_flow, flow.candidates(detector, has_oximetry)) if flow else []
    by_main = main.candidates(detector, has_oximetry)
    # Where there is airflow, a fall in effort is a hypopnea only with its desaturation.
    found += [
        Candidate(replace(each.event, kind=EventKind.HYPOPNEA), Standing.SLIGHT)
        for each in _beginning_in(by_flow & main.observed, by_main)
        if each.standing is Standing.CLEAR
    ]
    found += _beginning_in(main.observed & ~by_flow, by_main)
    found = without_overlaps(found, main.length)
    if recording.moving is not None:
        moving = at_rate(recording.moving, recording.rate_hz, GRID_HZ, main.length)
        found = [each for each in found if not is_mostly(moving, each.event)]
    with_flow = by_flow | (judged.clean.sensor is Sensor.AIRFLOW)
    found = with_desaturations(found, night.falls, has_oximetry, with_flow)
    events, asleep = select_events(
        found,
        wake_chance=np.array([(epoch.probabilities or (1,))[0] for epoch in epochs], float),
        asleep=np.array([epoch.stage.asleep for epoch in epochs], bool),
    )

    if flow and efforts:
        placed = [Placed(night.signals[each], each.onset_s, main.length) for each in efforts]
        of_flow, of_efforts = flow.share(events), [each.share(events) for each in placed]
        events = [replace(e, cause=cause_of(e, of_flow, of_efforts, flow.depth)) for e in events]

    filled, cut_off = judged.filled, judged.cut_off
    if flow:
        filled = np.where(by_flow, flow.placed(flow.judged.filled), filled)
        cut_off = np.where(by_flow, flow.placed(flow.judged.cut_off), cut_off)

    def grounded(event: Event) -> Event:
        basis = Basis.AIRFLOW if is_mostly(with_flow, event) else Basis.MOVEMENT
        doubt = EventDoubt.LOST_SAMPLES if cut_off[span_of(event)].any() else None
        return replace(event, basis=basis, doubt=doubt)

    def of_observed(mask: Mask) -> float:
        return float(mask[observed].mean()) if observed.any() else 0.0

    uncounted = _unconfirmed(found, events, asleep.repeat(EPOCH), with_flow)
    uncounted += _drops(judged.dropped & ~by_flow)
    flow_share = of_observed(with_flow)
    oximetry_share = of_observed(has_oximetry)
    return FoundEvents(
        events=[grounded(each) for each in events],
        uncounted=sorted(uncounted, key=lambda each: each.onset_s),
        asleep=asleep,
        observed=shares(observed, EPOCH, len(asleep)),
        filled_share=of_observed(filled),
        periodic_breathing_min=round(periodic_breathing_s(events, main.depth) / 60, 1),
        method=event_method(flow_share, oximetry_share, has_cause=bool(flow and efforts)),
        hypopnea_rule=hypopnea_rule(
            of_observed(with_flow & has_oximetry) / (oximetry_share or 1), oximetry_share
        ),
        airflow=airflow if by_flow.any() else None,
        efforts=efforts if by_flow.any() else [],
    )


def _airflow_and_efforts(night: JudgedNight) -> tuple[Signal | None, list[Signal]]:
    """The best airflow, unless `values` is that already, and the signals known to be effort."""
    flows = [each for each in night.signals if each.kind is SignalKind.AIRFLOW]
    if not flows or night.recording.sensor is Sensor.AIRFLOW:
        return None, []
    efforts = [
        each
        for each in night.signals
        if each.kind in (SignalKind.CHEST, SignalKind.ABDOMEN)
        or each.sensor in (Sensor.BELT, Sensor.RADAR)
    ]
    return max(flows, key=lambda each: np.count_nonzero(night.signals[each].body)), efforts


def _body(judged: JudgedSignal) -> Mask:
    return np.append(judged.body, False).repeat(EPOCH)[: len(judged.filled)]


def _beginning_in(mask: Mask, candidates: Sequence[Candidate]) -> list[Candidate]:
    firsts = [span_of(each.event).start for each in candidates] if mask.any() else []
    return [candidates[n] for n, first in enumerate(firsts) if first < len(mask) and mask[first]]


def _drops(dropped: Mask) -> list[Event]:
    """The holes that a presence flag left, and that are long enough to hold an event."""
    return [
        Event(
            first / GRID_HZ,
            (last - first) / GRID_HZ,
            basis=Basis.MOVEMENT,
            doubt=EventDoubt.PRESENCE_DROPPED,
        )
        for first, last in runs(lasting(dropped, MIN_EVENT_S * GRID_HZ)).tolist()
    ]


def _unconfirmed(
    candidates: Sequence[Candidate], events: Sequence[Event], asleep: Mask, with_flow: Mask
) -> list[Event]:
    """The model's falls in airflow that only the lack of a desaturation kept from counting."""
    left = asleep & with_flow[: len(asleep)]
    for event in events:
        left[span_of(event)] = False
    return [
        replace(each.event, basis=Basis.AIRFLOW, doubt=EventDoubt.NO_DESATURATION)
        for each in candidates
        if each.by_model and each.event.desaturation_percent == 0 and is_mostly(left, each.event)
    ]
