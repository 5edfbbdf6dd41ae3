"""Whether the sleeper tried to breathe during an event, and breathing that waxes and wanes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

import numpy as np

from nightwave.analysis.events.candidates import span_of
from nightwave.analysis.limits import Causes
from nightwave.signal.depth import Depth
from nightwave.signal.windows import GRID_HZ, Floats, lasting, runs
from nightwave.sleep.events import Cause, Event, EventKind


def cause_of(event: Event, flow: Floats, efforts: Sequence[Floats], depth: Depth) -> Cause | None:
    """From airflow and from each effort signal, all as shares of their ordinary depth."""
    inside = depth.inside(span_of(event))
    seen = [effort[inside] for effort in efforts if not np.isnan(effort[inside]).any()]
    if not seen or not len(seen[0]) or np.isnan(flow[inside]).any():
        return None
    effort = np.max(seen, axis=0)
    if event.kind is EventKind.HYPOPNEA:
        # Effort that falls with the flow does not rule out a narrowed airway.
        is_obstructed = np.median(effort) > Causes.OBSTRUCTED_RATIO * np.median(flow[inside])
        return Cause.OBSTRUCTIVE if is_obstructed else None
    thirds = np.array_split(effort, 3)
    first, _, last = (np.median(part) if len(part) else effort[0] for part in thirds)
    if max(first, last) < Causes.NO_EFFORT:
        return Cause.CENTRAL
    if last < Causes.CLEAR_EFFORT:
        return None
    return Cause.MIXED if first < Causes.NO_EFFORT else Cause.OBSTRUCTIVE


def periodic_breathing_s(events: Sequence[Event], depth: Depth) -> float:
    """The time in runs of events between which the breaths swell and fade again.

    After an obstruction the first breaths are the deepest; in periodic breathing, the middle ones.
    """
    cycles = np.array(
        [_waxes_and_wanes(one, following, depth) for one, following in pairwise(events)]
    )
    if not len(cycles):
        return 0.0
    found = runs(lasting(cycles, Causes.FEWEST_CYCLES)).tolist()
    return float(sum(events[last].end_s - events[first].onset_s for first, last in found))


def _waxes_and_wanes(event: Event, following: Event, depth: Depth) -> bool:
    if not Causes.CYCLE_S[0] <= following.onset_s - event.onset_s <= Causes.CYCLE_S[1]:
        return False
    between = depth.size[span_of(event).stop : span_of(following).start].tolist()
    if {event.cause, following.cause} & {Cause.OBSTRUCTIVE, Cause.MIXED}:
        return False
    if len(between) < Causes.SHORTEST_WAXING_S * GRID_HZ or math.isnan(sum(between)):
        return False
    fifth, longer = divmod(len(between), 5)
    edges = [n * fifth + min(n, longer) for n in range(6)]
    first, middle, last = (fmean(between[edges[n] : edges[n + 1]]) for n in (0, 2, 4))
    return max(first, last) < Causes.WANED_RATIO * middle
