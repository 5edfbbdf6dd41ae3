"""From a radar's occasional heart rates to a signal of one value a second."""

import math
from bisect import bisect_right

import numpy as np

from nightwave.signal.recording import Samples

PULSE_RATE_HZ = 1
# The slowest radar reports about every 3 s, so one lost report leaves no hole.
_VALID_S = 7.0


class PulseTrack:
    """Gives each second the latest heart rate that was reported, while that is recent."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._rates_per_min: list[float] = []

    def add(self, arrival_s: float, per_min: float) -> None:
        self._times_s.append(arrival_s)
        self._rates_per_min.append(per_min)

    def take(self, start_s: float, count: int) -> Samples:
        """`count` values from `start_s`, NaN where none is known. Earlier reports are forgotten."""
        values = np.full(count, math.nan, np.float32)
        for index in range(count):
            until_s = start_s + (index + 1) / PULSE_RATE_HZ
            latest = bisect_right(self._times_s, until_s) - 1
            if latest >= 0 and until_s - self._times_s[latest] <= _VALID_S:
                values[index] = self._rates_per_min[latest]
        old = bisect_right(self._times_s, start_s - _VALID_S)
        del self._times_s[:old], self._rates_per_min[:old]
        return values
