"""Each epoch's state, from what was found in it. Whole nights and live streams both end here."""

from typing import NamedTuple

import numpy as np

from nightwave.analysis.limits import Rhythm
from nightwave.signal.evidence import Evidence
from nightwave.signal.windows import Floats, Mask

_ORDER = (Evidence.BODY, Evidence.EMPTY, Evidence.NO_BODY, Evidence.NO_DATA)


class Shares(NamedTuple):
    """How much of each epoch was frozen or missing, and what the sensor said of how much."""

    frozen: Floats
    missing: Floats
    somebody: Floats
    nobody: Floats
    dropped: Floats


def epoch_states(
    body: Mask, machine: Mask, shares: Shares
) -> tuple[list[Evidence], list[bool | None]]:
    """Each epoch's state, and whether the sensor saw somebody in it; None if it did not tell.

    An epoch in which it saw somebody and that shows no body is weak. That is never an empty bed.
    """
    is_lost = shares.frozen + shares.missing > Rhythm.MOST_MISSING
    is_empty = ~body & (shares.nobody >= 0.5)
    is_seen = shares.somebody + shares.dropped >= 0.5
    is_false = machine | is_lost & (shares.frozen > shares.missing)
    # Without any word from the sensor, noise is what an empty bed looks like.
    states = np.select([body, is_empty, is_false, is_lost | is_seen], range(4), 1)
    # A sensor also sees a fan, and a wave that stopped with the flag was not weak.
    is_there = is_seen & (body | ~machine & ~(is_lost & (shares.dropped > 0)))
    presence = np.select([is_empty, is_there], (0, 1), 2)
    return [_ORDER[n] for n in states.tolist()], [(False, True, None)[n] for n in presence.tolist()]
