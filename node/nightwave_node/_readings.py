"""From a radar's occasional reports, of heart rate or presence, to one value a second."""

import math
from bisect import bisect_right

import numpy as np

from nightwave.signal.recording import Samples

READINGS_HZ = 1
# The slowest radar reports about every 3 s, so one lost report leaves no hole.
_VALID_S = 7.0


class Readings:
    """Gives each second the latest value that was reported, while that is recent."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._values: list[float] = []

    def add(self, arrival_s: float, value: float) -> None:
        self._times_s.append(arrival_s)
        self._values.append(value)

    def take(self, start_s: float, count: int) -> Samples:
        """`count` values from `start_s`, NaN where none is known. Earlier reports are forgotten."""
        values = np.full(count, math.nan, np.float32)
        for index in range(count):
            until_s = start_s + (index + 1) / READINGS_HZ
            latest = bisect_right(self._times_s, until_s) - 1
            if latest >= 0 and until_s - self._times_s[latest] <= _VALID_S:
                values[index] = self._values[latest]
        old = bisect_right(self._times_s, start_s - _VALID_S)
        del self._times_s[:old], self._values[:old]
        return values
