"""Which part of a recording is its night."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from nightwave.analysis.evidence.breathing import JudgedSignal
from nightwave.analysis.evidence.spo2 import Saturation
from nightwave.analysis.evidence.stays import find_nights
from nightwave.analysis.limits import Stays
from nightwave.signal.evidence import Evidence, is_weak
from nightwave.signal.windows import Mask, runs
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave.sleep.periods import Period

_EPOCH = timedelta(seconds=EPOCH_S)
_ORIGIN = datetime(2000, 1, 1, tzinfo=UTC)


class BedEpochs(NamedTuple):
    """What each epoch says of who was in bed. In none of these, nobody knows."""

    occupied: Mask
    empty: Mask
    weak: Mask


def bed_epochs(judged: JudgedSignal, saturation: Saturation | None) -> BedEpochs:
    """The masks that nights are found from, in a file and in a stream alike."""
    states = np.array(judged.states, str)
    occupied, empty = states == Evidence.BODY, states == Evidence.EMPTY
    if saturation is not None:
        # An oximeter that reads is on a finger, and so tells where the breathing cannot.
        worn = saturation.valid_at(np.arange(len(states) * float(EPOCH_S))).reshape(-1, EPOCH_S)
        occupied |= (worn.mean(axis=1) >= 0.5) & ~empty
    weak = np.array(list(map(is_weak, judged.states, judged.presence)), bool)
    return BedEpochs(occupied, empty, weak & ~occupied)


def epochs_in_bed(bed: BedEpochs, *, sensor_tells: bool) -> tuple[bool, ...] | None:
    """For each epoch, whether it is in bed in the night; None where the whole recording is.

    With `sensor_tells`, an empty bed is certain. Otherwise a sensor may only have come off.
    """
    occupied, empty, weak = map(_periods, bed)
    nights = find_nights(occupied, UTC, empty=empty, weak=weak)
    if not nights:
        return tuple((bed.occupied | bed.weak).tolist()) if sensor_tells else None
    count, spans = len(bed.empty), [slice(*((t - _ORIGIN) // _EPOCH for t in n)) for n in nights]
    first, last = spans[0].start, spans[-1].stop
    is_day = count * _EPOCH > Stays.LONGEST_RECORDING
    # Somebody who never leaves the bed has no night to pick out.
    if is_day and bed.occupied[first:last].mean() < Stays.BEDRIDDEN_SHARE:
        longest = max(spans, key=lambda span: np.count_nonzero(bed.occupied[span]))
        first, last = longest.start, longest.stop
    if not sensor_tells:
        first = first if first * _EPOCH >= Stays.LONG_EDGE else 0
        last = last if (count - last) * _EPOCH >= Stays.LONG_EDGE else count
        if (first, last) == (0, count):
            return None
    return tuple(first <= n < last and not (sensor_tells and bed.empty[n]) for n in range(count))


def _periods(mask: Mask) -> list[Period]:
    return [Period(*(_ORIGIN + n * _EPOCH for n in run)) for run in runs(mask).tolist()]
