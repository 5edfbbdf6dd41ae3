"""Stretches of one breathing signal that may be apneas or hypopneas, and how sure each is.

They come from the model's detector, from plain falls in the depth of breathing, and from changes
in the shape of the breaths. `selection` decides which of them count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from statistics import median

import numpy as np

from nightwave.analysis.limits import Candidates
from nightwave.signal.depth import Depth, moving_quantile
from nightwave.signal.windows import GRID_HZ, Floats, Mask, lasting, moving_mean, widen
from nightwave.sleep.events import MIN_EVENT_S, Event, EventKind


class Standing(IntEnum):
    # Counts only if a desaturation follows.
    SLIGHT = 0
    # Also counts among clear events, in a night that has apnea anyway.
    LIKELY = 1
    CLEAR = 2


@dataclass(frozen=True)
class Candidate:
    event: Event
    standing: Standing
    by_model: bool = False
    # Only a belt or radar lying still, as it also does when somebody awake holds their breath.
    is_bare_pause: bool = False


def find_candidates(
    depth: Depth,
    detected: Sequence[Event],
    has_oximetry: Mask,
    *,
    is_airflow: bool,
    trust_model: bool,
) -> list[Candidate]:
    """The candidates in one signal, in order. `detected` are the model's events in it.

    With `trust_model`, as for a detector that a site taught, they need no fall in depth.
    """
    if np.isnan(depth.size).all():
        return []
    ordinary = ordinary_size(depth, detected)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = depth.size / ordinary

    if is_airflow:
        detected = [replace(event, kind=EventKind.HYPOPNEA) for event in detected]
    by_model = []
    for event in detected:
        span = span_of(event)
        inside, middle = (
            share[depth.inside(span)],
            min((span.start + span.stop) // 2, len(share) - 1),
        )
        is_still = 2 * np.count_nonzero(inside < Candidates.NO_MOVEMENT) >= len(inside)
        standing = Standing.CLEAR
        if has_oximetry[middle] and event.kind is EventKind.HYPOPNEA:
            standing = Standing.SLIGHT if is_airflow else Standing.LIKELY
        # The bundled detector takes ordinary breaths between two arousals for an event.
        elif not trust_model and not is_still and depth.upper[middle] > ordinary[middle]:
            standing = Standing.LIKELY
        by_model.append(Candidate(event, standing, by_model=True))

    def reduced(limit: float, shortest_s: float, standing: Standing) -> list[Candidate]:
        spans = _falls(depth, share, limit, shortest_s)
        return [Candidate(_event(span, EventKind.HYPOPNEA), standing) for span in spans]

    tiers = (
        by_model,
        _pauses(depth, share, is_airflow=is_airflow),
        reduced(Candidates.HALVED, MIN_EVENT_S, Standing.LIKELY),
        [] if is_airflow else _reshaped(depth, share),
        reduced(Candidates.REDUCED, MIN_EVENT_S, Standing.SLIGHT) if has_oximetry.any() else [],
    )
    return without_overlaps([each for tier in tiers for each in tier], len(share))


def ordinary_size(depth: Depth, events: Sequence[Event]) -> Floats:
    """The depth of undisturbed breathing nearby, which a few arousals do not raise."""
    disturbed = lasting(depth.size < Candidates.NO_FLOW * depth.upper, 2 * GRID_HZ)
    for event in events:
        disturbed[span_of(event)] = True
    calm = ~widen(
        disturbed, Candidates.BEFORE_EVENT_S * GRID_HZ, Candidates.AFTER_EVENT_S * GRID_HZ
    )
    usual = moving_quantile(np.where(calm, depth.size, np.nan), Candidates.ORDINARY_REACH_S, 0.5)
    # Where event follows event there is none to go by, and the larger breaths have to serve.
    calm_share = moving_mean(calm.astype(float), 2 * Candidates.ORDINARY_REACH_S * GRID_HZ)
    enough = calm_share > Candidates.LEAST_CALM_SHARE
    return np.fmin(depth.upper, np.where(enough, Candidates.ORDINARY_RATIO * usual, np.nan))


def without_overlaps(candidates: Sequence[Candidate], length: int) -> list[Candidate]:
    """One candidate for each stretch: the earliest listed, with the best standing of them all."""
    owner = [-1] * length
    kept: list[Candidate] = []
    for candidate in candidates:
        span = span_of(candidate.event)
        # A single gasp does not end an event.
        index = max(owner[max(span.start - GRID_HZ, 0) : span.stop + GRID_HZ], default=-1)
        if index < 0:
            owner[span] = [len(kept)] * len(owner[span])
            kept.append(candidate)
            continue
        first = kept[index]
        is_apnea = candidate.event.kind is EventKind.APNEA and candidate.standing is Standing.CLEAR
        if is_apnea and first.event.kind is not EventKind.APNEA:
            kept[index] = first = replace(first, event=replace(first.event, kind=EventKind.APNEA))
        if candidate.standing > first.standing:
            kept[index] = replace(first, standing=candidate.standing)
    return sorted(kept, key=lambda candidate: candidate.event.onset_s)


def span_of(event: Event) -> slice:
    """The event's samples at GRID_HZ."""
    return slice(max(round(event.onset_s * GRID_HZ), 0), round(event.end_s * GRID_HZ))


def _event(span: slice, kind: EventKind) -> Event:
    return Event(span.start / GRID_HZ, (span.stop - span.start) / GRID_HZ, kind)


def _falls(depth: Depth, share: Floats, limit: float, shortest_s: float) -> list[slice]:
    spans = depth.stretches(share < limit, shortest_s)
    return [
        span for span in spans if span.stop - span.start <= Candidates.LONGEST_EVENT_S * GRID_HZ
    ]


def _pauses(depth: Depth, share: Floats, *, is_airflow: bool) -> list[Candidate]:
    """Stretches that are all but still, taken out to where the breathing starts to return."""
    still = np.zeros(len(share), bool)
    for span in _falls(
        depth,
        share,
        Candidates.NO_FLOW if is_airflow else Candidates.NO_MOVEMENT,
        Candidates.SHORTEST_STILL_S,
    ):
        still[depth.inside(span)] = True
    found = []
    for span in _falls(depth, share, Candidates.SHOULDER, MIN_EVENT_S):
        if not still[span].any():
            continue
        is_clear = True
        if not is_airflow:
            # A belt lies still after a sigh or a turn, and takes a while to settle.
            before = share[max(span.start - Candidates.AFTER_SIGH_S * GRID_HZ, 0) : span.start]
            after_sigh = (before > Candidates.SIGH).any()
            still_s = (np.count_nonzero(still[span]) + depth.window - 1) / GRID_HZ
            is_clear = bool(still_s >= MIN_EVENT_S and not after_sigh)
        standing = Standing.CLEAR if is_clear else Standing.LIKELY
        found.append(
            Candidate(_event(span, EventKind.APNEA), standing, is_bare_pause=not is_airflow)
        )
    return found


def _reshaped(depth: Depth, share: Floats) -> list[Candidate]:
    """Effort that goes on against a closed airway: breaths of another shape, then a deep one."""
    with np.errstate(invalid="ignore", divide="ignore"):
        shape = np.log(depth.slope / depth.size)
    shape[~np.isfinite(shape)] = np.nan
    usual = moving_quantile(shape, Candidates.ORDINARY_REACH_S, 0.5)
    change = moving_mean(np.nan_to_num(shape - usual), depth.window)
    found = []
    for changed in (change > Candidates.SHAPE_CHANGE, change < -Candidates.SHAPE_CHANGE):
        spans = [
            span
            for span in depth.stretches(changed & (share < Candidates.SIGH), MIN_EVENT_S + 2)
            if span.stop - span.start <= Candidates.LONGEST_SHAPE_S * GRID_HZ
            and _ends_deeper(depth, span)
        ]
        starts = np.array([span.start for span in spans])
        for span in spans:
            # Once it may be a turn in bed. Again and again, it is the airway.
            repeats = np.count_nonzero(
                np.abs(starts - span.start) < Candidates.SHAPE_NEARBY_S * GRID_HZ
            )
            standing = Standing.CLEAR if repeats >= Candidates.SHAPE_REPEATS else Standing.LIKELY
            found.append(Candidate(_event(span, EventKind.APNEA), standing, is_bare_pause=True))
    return found


def _ends_deeper(depth: Depth, span: slice) -> bool:
    after = depth.size[span.stop - depth.window // 2 : span.stop + 5 * GRID_HZ]
    during = depth.size[depth.inside(span)].tolist()
    return not math.isnan(sum(during)) and bool(
        (after > Candidates.DEEPER_RATIO * median(during)).any()
    )


def is_mostly(mask: Mask, event: Event) -> bool:
    """Whether a mask at GRID_HZ holds for over half of an event."""
    during = mask[span_of(event)]
    return bool(2 * np.count_nonzero(during) > len(during))
