"""Breathing that is unusually fast or slow, played back at a rate that the stagers know.

The stagers learned from adults, in whom 30 or 7 breaths a minute mean wake. A sleeper whose usual
rate is outside `KNOWN_PER_MIN` is judged on a stretch of signal that is shorter or longer than a
minute, but holds a usual minute's breaths. Trained weights depend on every number here.
"""

from collections import deque
from dataclasses import dataclass, field
from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightwave.signal.windows import EPOCH, WINDOW, Floats, bridge, medians

KNOWN_PER_MIN = (11.0, 19.0)
# The samples that a window can be drawn from, which is enough for the slowest breathing.
REACH = 2 * WINDOW

# An hour: long enough that a spell of wake or REM does not set the pace.
_USUAL_EPOCHS = 121
_FEWEST_EPOCHS = 6
_KERNEL_REACH = 6


def night_speeds(rates_per_min: Floats) -> Floats:
    """How fast to play each epoch, from the rates of the hour around it. NaN is an unknown rate."""
    known = np.flatnonzero(~np.isnan(rates_per_min))
    if len(known) == 0:
        return np.ones(len(rates_per_min))
    padded = np.pad(rates_per_min[known], _USUAL_EPOCHS // 2, mode="symmetric")
    usual = medians(sliding_window_view(padded, _USUAL_EPOCHS))
    speeds = usual.clip(*KNOWN_PER_MIN) / usual
    return np.asarray(np.interp(np.arange(len(rates_per_min)), known, speeds))


@dataclass
class StreamPace:
    """The usual rate of a stream so far, and the minute before its latest window."""

    rates_per_min: deque[float] = field(default_factory=lambda: deque(maxlen=_USUAL_EPOCHS))
    earlier: Floats = field(default_factory=lambda: np.full(REACH - WINDOW, np.nan))

    def follow(self, window: Floats, rate_per_min: float) -> tuple[Floats, float]:
        """The `REACH` samples that end with the next epoch's window, and how fast to play them."""
        samples = np.concatenate([self.earlier, window])
        self.earlier = samples[EPOCH:-EPOCH]
        if rate_per_min > 0:
            self.rates_per_min.append(rate_per_min)
        if len(self.rates_per_min) < _FEWEST_EPOCHS:
            return samples, 1.0
        usual = median(self.rates_per_min)
        return samples, min(max(usual, KNOWN_PER_MIN[0]), KNOWN_PER_MIN[1]) / usual


def played_at(samples: Floats, speeds: Floats) -> Floats:
    """From each row of `REACH` samples, the window that ends with it when played at its speed."""
    windows = samples[:, -WINDOW:].copy()
    changed = np.flatnonzero(speeds != 1)
    for first in range(0, len(changed), 128):
        rows = changed[first : first + 128]
        windows[rows] = _resampled(samples[rows], speeds[rows].clip(max=REACH / WINDOW))
    return windows


def _resampled(samples: Floats, speeds: Floats) -> Floats:
    """Lanczos interpolation, which also takes out what would alias at a higher speed."""
    positions = REACH - 1 - speeds[:, None] * np.arange(WINDOW)[::-1]
    before = positions.astype(np.intp)
    taps = np.arange(1 - _KERNEL_REACH, _KERNEL_REACH + 1, dtype=np.float32)
    lags = taps - (positions - before).astype(np.float32)[..., None]
    cutoffs = (1 / speeds.clip(min=1)).astype(np.float32)[:, None, None]
    # Two sincs, without the factors that a row's weights share.
    angles = np.float32(np.pi) * lags + np.float32(1e-10)
    kernels = np.sin(angles * cutoffs) * np.sin(angles / _KERNEL_REACH) / (angles * angles)
    rows = np.arange(len(samples))[:, None]
    padded = np.pad(bridge(samples), ((0, 0), (_KERNEL_REACH - 1, _KERNEL_REACH)), mode="edge")
    values = sliding_window_view(padded, 2 * _KERNEL_REACH, axis=1)[rows, before]
    weights = kernels.astype(np.float64)
    windows = np.einsum("rjk,rjk->rj", values, weights) / np.einsum("rjk->rj", weights)
    return np.where(np.isnan(samples[rows, positions.round().astype(np.intp)]), np.nan, windows)
