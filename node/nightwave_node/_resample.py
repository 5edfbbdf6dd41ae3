"""From samples that arrive unevenly to samples on a grid."""

import math

import numpy as np

from nightwave.signal.recording import Samples

# Samples that arrive closer together than this were buffered on the way.
_BURST_S = 0.01
# A longer hole could hide part of a breath, so it is left missing.
_MAX_GAP_S = 0.6
# Each value is the mean of so many points across its step, which keeps noise from aliasing.
_POINTS = 4


class Resampler:
    def __init__(self, max_period_s: float) -> None:
        self._max_period_s = max_period_s
        self._times_s: list[float] = []
        self._values: list[float] = []
        self._burst_size = 0
        self._burst_at_s = self._before_burst_s = -math.inf

    def add(self, arrival_s: float, samples: list[float]) -> None:
        """Add samples that came together, spread over the time since those before them."""
        if arrival_s - self._burst_at_s >= _BURST_S:
            self._before_burst_s = self._times_s[-1] if self._times_s else -math.inf
            self._burst_at_s, self._burst_size = arrival_s, 0
        del self._times_s[len(self._times_s) - self._burst_size :]
        self._burst_size += len(samples)
        step_s = min((arrival_s - self._before_burst_s) / self._burst_size, self._max_period_s)
        self._times_s += [arrival_s - i * step_s for i in reversed(range(self._burst_size))]
        self._values += samples

    def take(self, start_s: float, step_s: float, count: int) -> Samples | None:
        """Values on the grid, or None if no sample fell on it. Earlier samples are forgotten."""
        times_s, values = np.array(self._times_s), np.array(self._values)
        end_s = start_s + count * step_s
        old = int(np.searchsorted(times_s, end_s - 2 * _MAX_GAP_S))
        del self._times_s[:old], self._values[:old]
        self._burst_size = min(self._burst_size, len(self._times_s))
        if not ((start_s <= times_s) & (times_s < end_s)).any():
            return None
        points_s = start_s + ((np.arange(count * _POINTS) + 0.5) / _POINTS - 0.5) * step_s
        gaps_s = np.diff(times_s, prepend=-math.inf, append=math.inf)
        is_bridged = gaps_s[np.searchsorted(times_s, points_s)] <= _MAX_GAP_S
        points = np.where(is_bridged, np.interp(points_s, times_s, values), np.nan)
        means: Samples = points.reshape(count, _POINTS).mean(axis=1).astype(np.float32)
        return means
