"""Putting timed rows on an even grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError, Option
from nightwave.formats.channels.source import Floats, typical
from nightwave.formats.files import limits
from nightwave.formats.files.messages import counted
from nightwave.formats.tables.times import fill_missing, spread_repeats

# Rows further apart than this have a gap between them; closer ones are merely uneven.
_BRIDGED_S = 1.0


@dataclass(frozen=True)
class Grid:
    """An even grid of samples, and the place of each row on it."""

    rate_hz: float
    length: int
    first_s: float
    # The usable rows in order of time, and where each falls, in samples.
    rows: NDArray[np.intp]
    positions: Floats
    # Whether several rows share a position.
    averaged: bool = False

    def resample(self, column: Floats, *, hold: bool = False) -> Floats:
        """A column on the grid. `hold` repeats the last value where others are interpolated."""
        values, positions = column[self.rows], self.positions
        if self.averaged:
            positions, firsts, counts = np.unique(positions, return_index=True, return_counts=True)
            values = values[firsts] if hold else np.add.reduceat(values, firsts) / counts
        if len(values) == self.length and (positions == np.arange(self.length)).all():
            return values
        if hold:
            even: Floats = values[
                np.searchsorted(positions, np.arange(self.length) + 0.5).clip(1) - 1
            ]
        else:
            even = np.interp(np.arange(self.length), positions, values)
        for row in np.flatnonzero(np.diff(positions) > _widest_step(self.rate_hz)):
            even[int(positions[row]) + 1 : int(np.ceil(positions[row + 1]))] = np.nan
        return even


def _widest_step(rate_hz: float) -> float:
    return max(1.9, _BRIDGED_S * rate_hz)


def grid_of(seconds: Floats, warnings: list[str]) -> Grid:
    """The even grid that fits these times best."""
    rows, times = _in_order(seconds, warnings)
    if rate_hz := _rate_behind_rounding(times):
        positions = np.arange(len(rows), dtype=np.float64)
        return _checked(rate_hz, float(times[0]), rows, positions, warnings)
    rows, times = _without_repeats(rows, times, warnings)
    first_s = float(times[0])
    times = times - first_s
    limits.check_duration(times[-1])
    steps = np.diff(times)
    median = float(np.median(steps))
    limits.check(1 / median, limits.MAX_RATE_HZ, "samples a second")
    close = steps[steps <= max(_BRIDGED_S, 2.5 * median)]
    mean_hz = len(close) / close.sum()

    # An even clock with rows missing, or one whose times were rounded, keeps its own samples.
    for estimate_hz in (np.round(close / median).sum() / close.sum(), mean_hz):
        for rate_hz in _roundings(float(estimate_hz)):
            positions = np.round(times * rate_hz)
            off = times * rate_hz - positions
            if np.ptp(off) < 0.7 and (np.diff(positions) > 0).all():
                return _checked(rate_hz, first_s, rows, positions, warnings)
    rate_hz = float(f"{mean_hz:.3g}")
    warnings.append(f"The samples are unevenly spaced and were interpolated to {rate_hz:g} Hz.")
    return _checked(rate_hz, first_s, rows, times * rate_hz, warnings)


def _rate_behind_rounding(times: Floats) -> float | None:
    """The rate of rows that are evenly spaced, though their times are coarse or jitter."""
    steps, span_s = np.diff(times), float(times[-1] - times[0])
    tick_s = float(np.quantile(steps, 0.995))
    irregular = np.mean(np.abs(steps - span_s / len(steps)) > 0.1 * span_s / len(steps))
    if not (0 < tick_s <= _BRIDGED_S and irregular > 0.05 and span_s > 30 * tick_s):
        return None
    limits.check_duration(span_s)
    limits.check(len(steps) / span_s, limits.MAX_RATE_HZ, "samples a second")
    for rate_hz in _roundings(len(steps) / span_s, max(0.002, tick_s / span_s)):
        if np.ptp(times - np.arange(len(times)) / rate_hz) <= 1.05 * tick_s:
            return rate_hz
    return None


def _roundings(rate_hz: float, tolerance: float = 0.002) -> list[float]:
    """From the roundest rate that is close to the estimate down to the estimate itself."""
    rounded = dict.fromkeys(float(f"{rate_hz:.{digits}g}") for digits in (2, 3, 4, 5, 6, 9))
    return [each for each in rounded if abs(each - rate_hz) <= tolerance * rate_hz]


def _checked(
    rate_hz: float, first_s: float, rows: NDArray[np.intp], positions: Floats, warnings: list[str]
) -> Grid:
    step = limits.step_for_gaps(positions[-1], len(rows), rate_hz)
    limits.check(positions[-1] / step, limits.MAX_SAMPLES / 4, "samples, gaps included,")
    steps = np.diff(positions)
    gaps = steps[steps > _widest_step(rate_hz)]
    if len(gaps):
        warnings.append(
            f"The recording was interrupted for {(gaps - 1).sum() / rate_hz:,.0f} s in all."
        )
    if (positions % 1 == 0).all() and (bridged := int((steps - 1).sum() - (gaps - 1).sum())):
        warnings.append(f"Short holes, {counted(bridged, 'row')} in all, were interpolated.")
    if step > 1:
        warnings.append(
            f"Most of the time is gaps, so the samples were averaged from {rate_hz:g} Hz "
            f"down to {rate_hz / step:g} Hz."
        )
        rate_hz, positions = rate_hz / step, positions // step
    return Grid(rate_hz, round(positions[-1]) + 1, first_s, rows, positions, step > 1)


def _in_order(seconds: Floats, warnings: list[str]) -> tuple[NDArray[np.intp], Floats]:
    seconds = _without_strays(seconds)
    timed = np.flatnonzero(np.isfinite(seconds))
    if len(timed) < 2 or 2 * len(timed) < len(seconds):
        raise InputError(
            "too few rows have a readable time; give the sampling rate with ", Option("rate_hz")
        )
    if len(timed) < len(seconds):
        warnings.append(
            f"The time is unreadable in {counted(len(seconds) - len(timed), 'row')} "
            "(inferred from the neighbours, or left out)."
        )
        # Rows after the last timed one are a footer.
        seconds = fill_missing(seconds[: timed[-1] + 1])
    rows = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[rows])
    if (steps <= 0).all():
        rows = rows[::-1]
    elif (steps < 0).any():
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        if steps.min() < -5 and np.mean(np.diff(seconds[rows]) == 0) > 0.05:
            raise InputError(
                f"time starts again at data row {np.argmin(steps) + 2}; "
                "save each recording in a file of its own"
            )
        warnings.append("The rows were not in order of time, and were sorted.")
    return rows, seconds[rows]


def _without_strays(seconds: Floats) -> Floats:
    """A time far from two neighbours that agree with each other is a slip."""
    steps = np.diff(seconds)
    usual = typical(np.abs(steps[steps != 0]))
    across = steps[:-1] + steps[1:]
    stray = (np.abs(steps[:-1]) > 20 * usual) & (across > 0) & (across < 3 * usual)
    return np.where(np.pad(stray, 1), np.nan, seconds) if stray.any() else seconds


def _without_repeats(
    rows: NDArray[np.intp], times: Floats, warnings: list[str]
) -> tuple[NDArray[np.intp], Floats]:
    if np.mean(np.diff(times) == 0) > 0.1:
        times = spread_repeats(times)
        warnings.append("Rows that share a time were spread evenly up to the next time.")
    fresh = np.append(True, np.diff(times) > 0)
    if fresh.sum() < 2 or fresh.mean() < 0.5:
        raise InputError(
            "its times do not advance; give the sampling rate with ", Option("rate_hz")
        )
    if not fresh.all():
        warnings.append(f"Left out {counted(int(np.sum(~fresh)), 'row')} with a repeated time.")
    return rows[fresh], times[fresh]
