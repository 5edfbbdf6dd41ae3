"""The depth of breathing over time, and the stretches in which it falls."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightwave.signal.breathing import Breathing
from nightwave.signal.rate import epoch_rates_per_min
from nightwave.signal.windows import GRID_HZ, Floats, Mask, bridge, runs

_USUAL_BREATH_S = 4.0


@dataclass(frozen=True, eq=False)
class Depth:
    """At GRID_HZ. NaN where a breath's length of signal was not all seen."""

    size: Floats
    # The same for the signal's slope, which also changes with the shape of a breath.
    slope: Floats
    # Samples in the window that each value is taken over: about one breath.
    window: int

    @cached_property
    def upper(self) -> Floats:
        """The size of the larger breaths in the two minutes around."""
        return moving_quantile(self.size, 60, 0.78)

    def stretches(self, low: Mask, shortest_s: float) -> list[slice]:
        """The runs of `low`, each widened to the samples that its windows cover."""
        reach = self.window // 2
        found = runs(low)
        long = np.diff(found).ravel() + 2 * reach >= shortest_s * GRID_HZ
        return [slice(max(first - reach, 0), last + reach) for first, last in found[long].tolist()]

    def inside(self, span: slice) -> slice:
        """The values whose windows lie wholly in `span`; at least one."""
        reach = min(self.window // 2, (span.stop - span.start - 1) // 2)
        return slice(span.start + reach, span.stop - reach)


def depth_of(breathing: Breathing, seen: Mask) -> Depth:
    """The spread of each breath's length of signal about a straight line.

    Unlike a filter's envelope, this lets no large breath spill into the pause beside it.
    """
    rates = epoch_rates_per_min(breathing.epochs, breathing.usable)
    rates = rates[~np.isnan(rates)]
    breath_s = 60 / np.median(rates) if len(rates) else _USUAL_BREATH_S
    window = round(min(max(breath_s, 3), 9) * GRID_HZ) | 1
    if len(seen) < window:
        return Depth(np.full(len(seen), np.nan), np.full(len(seen), np.nan), window)
    signal = bridge(breathing.grid[None])[0]
    signal -= np.median(signal)
    ones, time = np.ones(window), np.arange(window, dtype=float) - window // 2
    whole = np.convolve(seen, ones, "same") == window

    def spread(values: Floats) -> Floats:
        total, squares = np.convolve(values, ones, "same"), np.convolve(values**2, ones, "same")
        # A little of the line is left in, since half a slow breath looks much like one.
        tilt = 0.8 * np.convolve(values, time, "same") ** 2 / (time @ time)
        variance = (squares - total**2 / window - tilt) / window
        return np.where(whole, np.sqrt(variance.clip(min=0)), np.nan)

    return Depth(spread(signal), spread(np.diff(signal, prepend=signal[0])), window)


def moving_quantile(values: Floats, reach_s: int, quantile: float) -> Floats:
    """A quantile of the values within `reach_s` either way, NaN left out."""
    if not len(values):
        return values
    stride = max(1, reach_s * GRID_HZ // 60)
    some = np.pad(values[::stride].astype(np.float32), 60, mode="symmetric")
    around = np.sort(sliding_window_view(some, 121)[::6], axis=1)
    known = np.pad(~np.isnan(some), (1, 0)).cumsum()
    rank = ((known[121:] - known[:-121])[::6] * quantile).astype(np.intp).clip(max=120)
    rows = np.arange(len(around))
    return np.asarray(np.interp(np.arange(len(values)), rows * 6 * stride, around[rows, rank]))
