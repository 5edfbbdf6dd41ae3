"""The hidden Markov model of bed entries and exits."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nightwave.signal.windows import Floats, Mask
from nightwave.sleep.room._tags import Tags
from nightwave.sleep.room.area import BedArea

STEP_S = 5
BUFFER_M = 0.5


class Zone(IntEnum):
    """Where a person is, seen from one bed."""

    CENTRE = 0
    BUFFER = 1
    OUTER = 2
    # Not the same as seen elsewhere: a radar loses a sleeper now and then.
    UNSEEN = 3


class Nearest(NamedTuple):
    """Per second, about the person nearest to a bed."""

    track: NDArray[np.intp]
    zone: NDArray[np.intp]
    moving: Mask
    # Two people lie in the bed's area.
    shared: Mask


class Observations(NamedTuple):
    """Per step: the zones of its first and last second as one number, and whether anybody moved."""

    zones: NDArray[np.intp]
    moved: NDArray[np.intp]


def nearest_person(tags: Tags, area: BedArea, others: Sequence[BedArea]) -> Nearest:
    """Follow the person who is nearest to a bed, and to no other."""
    person = tags.moving | tags.stationary
    places_m = tags.places_m[person]
    own_m = area.distance_m(places_m)
    for other in others:
        own_m[other.distance_m(places_m) < own_m] = np.inf
    distance_m = np.full(person.shape, np.inf)
    distance_m[person] = own_m
    # Somebody who walks up to the bed must not take its sleeper's place.
    track = (distance_m + BUFFER_M * (tags.moving | (distance_m > BUFFER_M))).argmin(axis=1)
    at = np.arange(len(track)), track
    return Nearest(
        track,
        np.digitize(distance_m[at], (0, BUFFER_M, np.inf)),
        tags.moving[at] & np.isfinite(distance_m[at]),
        (tags.stationary & (distance_m < 0)).sum(axis=1) > 1,
    )


def observe(zone: NDArray[np.intp], moving: Mask) -> Observations:
    """Turn seconds into the model's steps."""
    first = np.arange(0, len(zone), STEP_S)
    last = np.minimum(first + STEP_S, len(zone)) - 1
    moved = np.logical_or.reduceat(moving, first).astype(np.intp)
    return Observations(zone[first] * len(Zone) + zone[last], moved)


def viterbi(
    seen: Observations, log_transition: Floats, log_emission: Floats, lead: float = 0.0
) -> tuple[Mask, float]:
    """In bed or not at each step, and the lead of "in bed" with which a later call goes on.

    The tables are indexed [moved, from, to] and [state, moved, zones]; state 1 is in bed.
    """
    evidence = (log_emission[1] - log_emission[0])[seen.moved, seen.zones]
    tables = log_transition.reshape(2, 4).tolist()
    sources = []
    for moved, gain in zip(seen.moved.tolist(), evidence.tolist(), strict=True):
        stay_out, enter, leave, stay_in = tables[moved]
        sources.append((lead + leave > stay_out, lead + stay_in > enter))
        lead = max(lead + stay_in, enter) - max(lead + leave, stay_out) + gain
    states = [lead > 0]
    for source in sources[:0:-1]:
        states.append(source[states[-1]])
    return np.array(states[::-1]), lead
