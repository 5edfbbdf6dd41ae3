"""The faults of a logger's clock: it wraps, it is set, or rows are sent again."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats.channels.source import Floats, typical
from nightwave.formats.files.days import DAY_S
from nightwave.formats.files.messages import counted
from nightwave.formats.tables.times import Times, past_clock_change

Rows = NDArray[np.intp]

# Counters of 16 to 32 bits, in seconds, milliseconds or microseconds.
_PERIODS = [2**bits * unit for bits in (32, 31, 30, 24, 16) for unit in (1, 1e-3, 1e-6)]
# No recording has a gap this long; the clock counted from its default date until it was set.
_UNSET_JUMP_S = 365 * DAY_S
# So few rows before the clock is set are left out. More are kept, since they may hold sleep.
_LONGEST_START_S = 600
_LARGEST_CORRECTION_S = 60
_SHORTEST_RUN = 10


def mended(
    times: Times, values: Callable[[], list[Floats]], warnings: list[str]
) -> tuple[Rows, Floats]:
    """The rows to keep, and their times. `values` gives the signals, to tell repeated rows by."""
    seconds = times.seconds.copy()
    rows = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[rows])
    if np.count_nonzero(steps < 0) > 9 * np.count_nonzero(steps > 0):
        rows = rows[::-1]
    if len(rows) < _SHORTEST_RUN:
        return np.arange(len(seconds)), seconds
    keep = np.ones(len(seconds), bool)
    if times.origin is None:
        seconds[rows] = _unwrapped(seconds[rows], warnings)
    if (np.diff(seconds[rows]) <= 0).any():
        keep[rows[_sent_again(seconds[rows], [each[rows] for each in values()])]] = False
        if not keep.all():
            warnings.append(f"Left out {counted(int(np.sum(~keep)), 'row')} that came twice.")
        rows = rows[keep[rows]]
    seconds[rows] = past_clock_change(seconds[rows], times.origin, warnings)
    for mend in (_set_forward, _set_back):
        seconds[rows], dropped = mend(seconds[rows], rows, warnings)
        keep[rows[:dropped]] = False
        rows = rows[dropped:]
    return np.flatnonzero(keep), seconds[keep]


def _usual_step(seconds: Floats) -> float:
    steps = np.diff(seconds)
    return typical(steps[steps > 0])


def _unwrapped(seconds: Floats, warnings: list[str]) -> Floats:
    steps, usual = np.diff(seconds), _usual_step(seconds)
    if not (steps < 0).any():
        return seconds
    for period in _PERIODS:
        wraps = (steps + period > 0) & (steps + period <= max(2 * usual, period / 100))
        if wraps.any() and period > 50 * usual and np.ptp(seconds) <= period:
            warnings.append(
                f"The time's counter wraps around {counted(int(wraps.sum()), 'time')}; this was "
                "undone."
            )
            return seconds + period * np.append(0, np.cumsum(wraps))
    return seconds


def _sent_again(seconds: Floats, columns: list[Floats]) -> NDArray[np.bool_]:
    """The rows that repeat an earlier row's time and values."""
    mark = np.zeros(len(seconds))
    for index, column in enumerate(columns):
        mark += np.nan_to_num(column, nan=np.e).clip(-1e18, 1e18) * np.sqrt(index + np.pi)
    steps, alike = np.diff(seconds), np.diff(mark) == 0
    again = np.zeros(len(seconds), bool)
    # A coarse clock repeats its time too, but with other values.
    if (
        (steps == 0).any()
        and alike[steps == 0].mean() > 0.99
        and 2 * alike[steps != 0].sum() < np.sum(steps != 0)
    ):
        again[1:] = (steps == 0) & alike
    run = np.append(0, np.cumsum(steps < 0))
    order = np.lexsort((run, mark, seconds))
    first = np.append(True, (np.diff(seconds[order]) != 0) | (np.diff(mark[order]) != 0))
    seen = np.empty(len(seconds), bool)
    seen[order] = run[order] > run[order][first][np.cumsum(first) - 1]
    # In the hour that summer time repeats, a few values are equal by chance.
    timed_before = np.append(
        False, np.diff(seconds[by_time := np.argsort(seconds, kind="stable")]) == 0
    )
    taken = np.bincount(run[by_time], timed_before & np.append(False, np.diff(run[by_time]) != 0))
    resent: NDArray[np.bool_] = np.bincount(run, seen) >= 0.9 * taken
    again |= seen & resent[run]
    return again


def _set_forward(seconds: Floats, rows: Rows, warnings: list[str]) -> tuple[Floats, int]:
    """The times, and how many of the first rows to leave out, of a clock that began unset."""
    jumps = np.flatnonzero(np.abs(np.diff(seconds)) > _UNSET_JUMP_S)
    if len(jumps) != 1 or len(seconds) - jumps[0] < _SHORTEST_RUN:
        return seconds, 0
    at = int(jumps[0]) + 1
    early_s = float(np.ptp(seconds[:at]))
    if seconds[at] < seconds[at - 1] and early_s > _LONGEST_START_S:
        raise _starts_again(rows[at])
    if early_s <= _LONGEST_START_S:
        warnings.append(_left_out(rows[at], at))
        return seconds, at
    warnings.append(
        f"The clock is set at data row {rows[at] + 1}; the {early_s / 60:.0f} min before it "
        "were taken to lead up to that row without a break."
    )
    seconds[:at] += seconds[at] - seconds[at - 1] - _usual_step(seconds)
    return seconds, 0


def _set_back(seconds: Floats, rows: Rows, warnings: list[str]) -> tuple[Floats, int]:
    """The same for a clock that steps back, where sorting would mix two stretches."""
    steps, usual = np.diff(seconds), _usual_step(seconds)
    back = steps < -5 * usual
    # A single mistyped time goes far one way and at once comes back.
    slips = (np.abs(steps[:-1]) > 5 * usual) & (np.abs(steps[:-1] + steps[1:]) < 3 * usual)
    back &= ~(np.append(slips, False) | np.append(False, slips))
    run = np.append(0, np.cumsum(back))
    long = (np.bincount(run) >= _SHORTEST_RUN)[run]
    in_time = run[long][np.argsort(seconds[long], kind="stable")]
    # Rows that came late and fill a hole change over twice.
    if np.count_nonzero(np.diff(in_time)) <= 2 * len(np.unique(in_time)) + 2:
        return seconds, 0
    at = int(np.argmax(back)) + 1
    if steps[back].min() >= -_LARGEST_CORRECTION_S and -steps[back].sum() < 0.1 * np.ptp(seconds):
        warnings.append(
            f"The clock is set back by {-steps[back].sum():.3g} s in all, first at data row "
            f"{rows[at] + 1}; the rows were kept in their order."
        )
        return seconds + np.append(0, np.cumsum(np.where(back, usual - steps, 0))), 0
    if back.sum() == 1 and np.ptp(seconds[:at]) <= _LONGEST_START_S and at < 0.1 * len(seconds):
        warnings.append(_left_out(rows[at], at))
        return seconds, at
    raise _starts_again(rows[at])


def _left_out(row: int, count: int) -> str:
    return (
        f"The clock is set at data row {row + 1}; left out the {counted(count, 'row')} before it."
    )


def _starts_again(row: int) -> InputError:
    return InputError(
        f"time starts again at data row {row + 1}, with other values; "
        "save each recording in a file of its own"
    )
