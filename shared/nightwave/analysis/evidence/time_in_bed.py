"""Which part of a recording is its night."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from nightwave.analysis.evidence.stays import find_nights
from nightwave.analysis.limits import Stays
from nightwave.signal.evidence import Evidence
from nightwave.signal.windows import Mask, runs
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.sleep.periods import Period

_EPOCH = timedelta(seconds=EPOCH_S)
_ORIGIN = datetime(2000, 1, 1, tzinfo=UTC)


def epochs_in_bed(
    evidence: Sequence[Evidence], present: Sequence[bool] | None
) -> list[bool] | None:
    """For each epoch, whether it is in bed in the night; None where the whole recording is.

    `present` is per epoch, from a sensor that can tell.
    """
    states = np.array(evidence, str)
    body = states == Evidence.BODY
    # A radar also sees a fan.
    there = body if present is None else np.array(present, bool) & (states != Evidence.NO_BODY)
    is_day = len(states) * _EPOCH > Stays.LONGEST_RECORDING
    if present is not None and not is_day:
        return [bool(each) for each in there]
    nights = find_nights(_periods(there), UTC, empty=_periods(states == Evidence.EMPTY))
    if not nights:
        return None if present is None else [bool(each) for each in there]
    spans = [slice(*((time - _ORIGIN) // _EPOCH for time in night)) for night in nights]
    first, last = spans[0].start, spans[-1].stop
    # Somebody who never leaves the bed has no night to pick out.
    if is_day and there[first:last].mean() < Stays.BEDRIDDEN_SHARE:
        longest = max(spans, key=lambda span: np.count_nonzero(there[span]))
        first, last = longest.start, longest.stop
    if present is None:
        first = first if first * _EPOCH >= Stays.LONG_EDGE else 0
        last = last if (len(states) - last) * _EPOCH >= Stays.LONG_EDGE else len(states)
        if (first, last) == (0, len(states)):
            return None
        there = np.ones(len(states), bool)
    return [bool(each) and first <= index < last for index, each in enumerate(there)]


def _periods(mask: Mask) -> list[Period]:
    return [Period(*(_ORIGIN + n * _EPOCH for n in run)) for run in runs(mask).tolist()]
