"""A night's breathing events, from the best signals that it has at each moment.

Airflow is used wherever it shows a body, and the recording's own breathing elsewhere. SpO2
confirms hypopneas, and effort beside airflow gives the cause.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nightwave.models.roles import EventDetector, stands_alone
from nightwave.signal.breathing import breathing_of
from nightwave.signal.depth import Depth, depth_of
from nightwave.signal.evidence import Assessment, assess_signal
from nightwave.signal.recording import (
    Recording,
    Sensor,
    Signal,
    SignalKind,
)
from nightwave.signal.spo2 import Desaturation, Saturation
from nightwave.signal.windows import EPOCH, GRID_HZ, Floats, Mask, at_rate, shares, widen
from nightwave.sleep.event_candidates import (
    Candidate,
    Standing,
    find_candidates,
    ordinary_size,
    span_of,
    without_overlaps,
)
from nightwave.sleep.event_causes import cause_of, periodic_breathing_s
from nightwave.sleep.event_selection import select_events
from nightwave.sleep.events import MIN_EVENT_S, Event, EventKind
from nightwave.sleep.oximetry import falls_after

# An event that begins later before a hole cannot last its ten seconds; one that seems to begin
# just after a hole may have begun in it.
_BEFORE_HOLE_S = 12
_AFTER_HOLE_S = 4
# A signal is lost somewhere in the epoch beside the first unscored one.
_BESIDE_UNSCORED_S = 15
_SURE_FALL_PERCENT = 4
_SHARE_WORTH_NAMING = 0.05

_WITH_OXIMETRY = (
    "Breathing falls by 30% for 10 s and SpO2 then falls by 3 points. In a night with apnea, a "
    "fall by half among other events also counts, in place of an arousal, which is not measured."
)
_WITHOUT_OXIMETRY = (
    "Estimated from the fall in breathing alone. No desaturation or arousal was measured, so it "
    "follows no scoring manual."
)


@dataclass(frozen=True, eq=False)
class Respiration:
    events: list[Event]
    # Per epoch: sleep, with what the events show to be sleep; and the share in which an event
    # could have been seen to begin.
    asleep: Mask
    observed: Floats
    # The share of that time which was filled in, and the events that may be lost samples.
    filled_share: float
    doubtful_events: int
    unconfirmed_hypopneas: int
    periodic_breathing_min: float
    method: str
    hypopnea_rule: str
    airflow: Signal | None
    efforts: list[Signal]


@dataclass(frozen=True, eq=False)
class _Track:
    """A judged breathing signal on the night's own grid."""

    judged: Assessment
    onset_s: float
    length: int

    def placed(self, mask: Mask) -> Mask:
        return at_rate(mask, GRID_HZ, GRID_HZ, self.length, onset_s=self.onset_s)

    @cached_property
    def depth(self) -> Depth:
        own = depth_of(breathing_of(self.judged.clean), self.judged.seen)
        size, slope = (
            at_rate(values, GRID_HZ, GRID_HZ, self.length, onset_s=self.onset_s).astype(float)
            for values in (own.size, own.slope)
        )
        return Depth(size, slope, own.window)

    @cached_property
    def observed(self) -> Mask:
        """Where an event could be seen to begin."""
        seen, margin = self.judged.seen, _BESIDE_UNSCORED_S * GRID_HZ
        unscored = np.append(~self.judged.body | self.judged.obscured, False).repeat(EPOCH)[
            : len(seen)
        ]
        blind = widen(
            ~seen | widen(unscored, margin, margin),
            _BEFORE_HOLE_S * GRID_HZ,
            _AFTER_HOLE_S * GRID_HZ,
        )
        return self.placed(~blind)

    def share(self, events: Sequence[Event]) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.depth.size / ordinary_size(self.depth, events)

    def candidates(self, detector: EventDetector, has_oximetry: Mask) -> list[Candidate]:
        clean = self.judged.clean
        moved = (replace(e, onset_s=e.onset_s + self.onset_s) for e in detector.detect(clean))
        seen, detected = self.placed(self.judged.seen), []
        for event in moved:
            # The detector takes the straight line across a hole for more of the pause.
            seen_s = np.append(seen[span_of(event)], False).argmin() / GRID_HZ
            if event.onset_s >= 0 and seen_s >= MIN_EVENT_S:
                detected.append(replace(event, duration_s=min(event.duration_s, float(seen_s))))
        is_airflow = clean.sensor is Sensor.AIRFLOW
        return find_candidates(
            self.depth,
            detected,
            has_oximetry,
            is_airflow=is_airflow,
            trust_model=stands_alone(detector) and not is_airflow,
        )


def score_respiration(
    recording: Recording,
    judged: Assessment,
    detector: EventDetector,
    *,
    wake_chance: Floats,
    asleep: Mask,
    saturation: Saturation | None,
    falls: Sequence[Desaturation],
) -> Respiration:
    """Find the events of a staged recording; `judged` is the assessment of its `values`."""
    main = _Track(judged, 0, len(judged.filled))
    times_s = np.arange(main.length) / GRID_HZ
    # An event's desaturation comes about half a minute later.
    has_oximetry = saturation.valid_at(times_s + 30) if saturation else np.zeros(main.length, bool)
    airflow, efforts = _airflow_and_efforts(recording)
    flow = _Track(assess_signal(airflow), airflow.onset_s, main.length) if airflow else None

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
        found = [each for each in found if not _is_mostly(moving, each.event)]
    with_flow = by_flow | (judged.clean.sensor is Sensor.AIRFLOW)
    found = _with_desaturations(found, falls, has_oximetry, with_flow)
    events, asleep = select_events(found, wake_chance, asleep)

    if flow and efforts:
        tracks = [_Track(assess_signal(each), each.onset_s, main.length) for each in efforts]
        of_flow, of_efforts = flow.share(events), [track.share(events) for track in tracks]
        events = [replace(e, cause=cause_of(e, of_flow, of_efforts, flow.depth)) for e in events]

    filled, doubtful = judged.filled, judged.doubtful
    if flow:
        filled = np.where(by_flow, flow.placed(flow.judged.filled), filled)
        doubtful = np.where(by_flow, flow.placed(flow.judged.doubtful), doubtful)

    def of_observed(mask: Mask) -> float:
        return float(mask[observed].mean()) if observed.any() else 0.0

    flow_share = of_observed(with_flow)
    oximetry_share = of_observed(has_oximetry)
    return Respiration(
        events=events,
        asleep=asleep,
        observed=shares(observed, EPOCH, len(asleep)),
        filled_share=of_observed(filled),
        doubtful_events=sum(bool(doubtful[span_of(event)].any()) for event in events),
        unconfirmed_hypopneas=_unconfirmed(found, events, asleep.repeat(EPOCH), with_flow),
        periodic_breathing_min=round(periodic_breathing_s(events, main.depth) / 60, 1),
        method=_method(flow_share, oximetry_share, has_cause=bool(flow and efforts)),
        hypopnea_rule=_hypopnea_rule(oximetry_share),
        airflow=airflow if by_flow.any() else None,
        efforts=efforts if by_flow.any() else [],
    )


def _airflow_and_efforts(recording: Recording) -> tuple[Signal | None, list[Signal]]:
    """The best airflow, unless `values` is that already, and the signals known to be effort."""
    breathing = [each for each in recording.all_signals if each.can_show_breaths]
    flows = [each for each in breathing if each.kind is SignalKind.AIRFLOW]
    if not flows or recording.sensor is Sensor.AIRFLOW:
        return None, []
    efforts = [
        each
        for each in breathing
        if each.kind in (SignalKind.CHEST, SignalKind.ABDOMEN)
        or each.sensor in (Sensor.BELT, Sensor.RADAR)
    ]
    return max(flows, key=lambda each: np.count_nonzero(assess_signal(each).body)), efforts


def _body(judged: Assessment) -> Mask:
    return np.append(judged.body, False).repeat(EPOCH)[: len(judged.filled)]


def _beginning_in(mask: Mask, candidates: Sequence[Candidate]) -> list[Candidate]:
    firsts = [span_of(each.event).start for each in candidates] if mask.any() else []
    return [candidates[n] for n, first in enumerate(firsts) if first < len(mask) and mask[first]]


def _is_mostly(mask: Mask, event: Event) -> bool:
    during = mask[span_of(event)]
    return bool(2 * np.count_nonzero(during) > len(during))


def _with_desaturations(
    candidates: Sequence[Candidate],
    falls: Sequence[Desaturation],
    has_oximetry: Mask,
    by_flow: Mask,
) -> list[Candidate]:
    """Each candidate with the desaturation that followed it, and the standing which that gives.

    One goes to a slight candidate only if no better one can have caused it.
    """
    if not (falls or has_oximetry.any()):
        return list(candidates)
    depths = [0.0 if _is_mostly(has_oximetry, each.event) else None for each in candidates]
    for is_slight in (False, True):
        tier = [n for n, c in enumerate(candidates) if (c.standing is Standing.SLIGHT) == is_slight]
        after = falls_after([candidates[n].event for n in tier], falls)
        for n, fall in zip(tier, after, strict=True):
            depths[n] = fall.depth_percent if fall else depths[n]
        taken = set(after)
        falls = [fall for fall in falls if fall not in taken]
    found = []
    for each, depth in zip(candidates, depths, strict=True):
        standing = each.standing
        if depth:
            # Both a belt's depth and a reading of SpO2 wander by this much in healthy sleep.
            is_sure = depth >= _SURE_FALL_PERCENT or _is_mostly(by_flow, each.event)
            standing = max(standing, Standing.CLEAR if is_sure else Standing.LIKELY)
        event = replace(each.event, desaturation_percent=depth)
        found.append(replace(each, event=event, standing=standing))
    return found


def _unconfirmed(
    candidates: Sequence[Candidate], events: Sequence[Event], asleep: Mask, with_flow: Mask
) -> int:
    """The model's falls in airflow that only the lack of a desaturation kept from counting."""
    left = asleep & with_flow[: len(asleep)]
    for event in events:
        left[span_of(event)] = False
    return sum(
        each.by_model and each.event.desaturation_percent == 0 and _is_mostly(left, each.event)
        for each in candidates
    )


def _method(flow_share: float, oximetry_share: float, *, has_cause: bool) -> str:
    source = "airflow"
    if flow_share < _SHARE_WORTH_NAMING:
        source = "breathing movement, with no airflow"
    elif flow_share < 1 - _SHARE_WORTH_NAMING:
        source = f"airflow ({flow_share:.0%} of the time) and otherwise breathing movement"
    oxygen = ", with SpO2" if oximetry_share >= _SHARE_WORTH_NAMING else ""
    cause = "; their cause from effort" if has_cause and flow_share >= _SHARE_WORTH_NAMING else ""
    return f"Events estimated from {source}{oxygen}{cause}."


def _hypopnea_rule(oximetry_share: float) -> str:
    if oximetry_share < _SHARE_WORTH_NAMING:
        return _WITHOUT_OXIMETRY
    if oximetry_share > 1 - _SHARE_WORTH_NAMING:
        return _WITH_OXIMETRY
    lacking = f"For the {1 - oximetry_share:.0%} of the time without SpO2, it is an estimate."
    return f"{_WITH_OXIMETRY} {lacking}"
