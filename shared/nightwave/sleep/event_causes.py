"""Whether the sleeper tried to breathe during an event, and breathing that waxes and wanes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

import numpy as np

from nightwave.signal.depth import Depth
from nightwave.signal.windows import GRID_HZ, Floats, lasting, runs
from nightwave.sleep.event_candidates import span_of
from nightwave.sleep.events import Cause, Event, EventKind

# Of ordinary effort. In between, faint effort cannot be told from the heartbeat and from noise.
_NO_EFFORT = 0.13
_CLEAR_EFFORT = 0.25
_CYCLE_S = (40, 130)
_FEWEST_CYCLES = 3
_SHORTEST_WAXING_S = 18


def cause_of(event: Event, flow: Floats, efforts: Sequence[Floats], depth: Depth) -> Cause | None:
    """From airflow and from each effort signal, all as shares of their ordinary depth."""
    inside = depth.inside(span_of(event))
    seen = [effort[inside] for effort in efforts if not np.isnan(effort[inside]).any()]
    if not seen or not len(seen[0]) or np.isnan(flow[inside]).any():
        return None
    effort = np.max(seen, axis=0)
    if event.kind is EventKind.HYPOPNEA:
        # Effort that falls with the flow does not rule out a narrowed airway.
        return Cause.OBSTRUCTIVE if np.median(effort) > 1.5 * np.median(flow[inside]) else None
    thirds = np.array_split(effort, 3)
    first, _, last = (np.median(part) if len(part) else effort[0] for part in thirds)
    if max(first, last) < _NO_EFFORT:
        return Cause.CENTRAL
    if last < _CLEAR_EFFORT:
        return None
    return Cause.MIXED if first < _NO_EFFORT else Cause.OBSTRUCTIVE


def periodic_breathing_s(events: Sequence[Event], depth: Depth) -> float:
    """The time in runs of events between which the breaths swell and fade again.

    After an obstruction the first breaths are the deepest; in periodic breathing, the middle ones.
    """
    cycles = np.array(
        [_waxes_and_wanes(one, following, depth) for one, following in pairwise(events)]
    )
    if not len(cycles):
        return 0.0
    found = runs(lasting(cycles, _FEWEST_CYCLES)).tolist()
    return float(sum(events[last].end_s - events[first].onset_s for first, last in found))


def _waxes_and_wanes(event: Event, following: Event, depth: Depth) -> bool:
    if not _CYCLE_S[0] <= following.onset_s - event.onset_s <= _CYCLE_S[1]:
        return False
    between = depth.size[span_of(event).stop : span_of(following).start].tolist()
    if {event.cause, following.cause} & {Cause.OBSTRUCTIVE, Cause.MIXED}:
        return False
    if len(between) < _SHORTEST_WAXING_S * GRID_HZ or math.isnan(sum(between)):
        return False
    fifth, longer = divmod(len(between), 5)
    edges = [n * fifth + min(n, longer) for n in range(6)]
    first, middle, last = (fmean(between[edges[n] : edges[n + 1]]) for n in (0, 2, 4))
    return max(first, last) < 0.8 * middle
