"""Signals from columns of numbers, whether a table's or an array file's."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np

from nightwave.errors import InputError, Option
from nightwave.formats.channels.names import (
    PLAIN_NAMES,
    Role,
    fold,
    is_not_breathing,
    is_reading,
    role_of,
)
from nightwave.formats.channels.source import Channel, Floats, Source, Trace, trace_of
from nightwave.formats.files import limits
from nightwave.formats.files.days import LONGEST_BREAK_S, recorded_night
from nightwave.formats.files.messages import listed, quoted
from nightwave.formats.files.reading import UNKNOWN_DATE, ChannelUse, Reading, Span
from nightwave.formats.tables.clocks import Rows, mended
from nightwave.formats.tables.grid import Grid, grid_of
from nightwave.formats.tables.times import (
    Times,
    name_and_unit,
    numeric_times,
)
from nightwave.signal.recording import SLOWEST_CLOCK

TIME_STEMS = (
    *("time", "t", "timestamp", "timestamps", "datetime", "elapsed", "elapsedtime", "times", "ts"),
    *("", "clock", "clocktime", "timeofday", "reltime", "relativetime", "sampletime", "onset"),
    *("zeit", "uhrzeit", "zeitstempel", "temps", "heure", "horodatage", "tempo", "ora", "tiempo"),
    *("hora", "tijd", "tid", "czas", "время", "时间", "時間", "date", "datum"),
)
RATE_NAMES = (
    *("ratehz", "fs", "fshz", "sfreq", "srate", "sr", "sf", "samplerate", "sampleratehz"),
    *("samplingrate", "samplingratehz", "samplingfrequency", "samplefrequency", "hz"),
)
_COUNTERS = re.compile(r"|index|idx|samples?|sample(index|number|no)|n|no|nr|row|frame|unnamed0")
IQ_NAMES = ("I", "Q")


Columns = Mapping[str, Callable[[], Floats]]


def columns_source(
    columns: Columns,
    times: Times | None,
    stated_hz: float | None,
    reading: Reading,
    loaded: Collection[str] | None = None,
) -> Source:
    """Channels from columns. `stated_hz` is the file's word on the rate; `loaded` can be loaded."""
    warnings, rate_hz = reading.warnings, stated_hz or reading.rate_hz
    columns = {name: load for name, load in columns.items() if fold(name) not in RATE_NAMES}
    at_hand = [name for name in columns if loaded is None or name in loaded]
    for name in at_hand:
        if len(columns) > 1 and not role_of(name) and (times is None or name in list(columns)[:2]):
            values = _quietly(columns[name], warnings)
            if len(values) > 3 and np.mean(np.diff(values) > 0) > 0.98:
                del columns[name]
                times = times or _times_from_rising(name, values, rate_hz, reading)

    signals = [name for name in columns if not _COUNTERS.fullmatch(fold(name))] or list(columns)
    possible = [name for name in signals if not is_not_breathing(name) and not role_of(name)]
    # Beside other signals, an unknown name is no evidence of breathing; "value" is some.
    others = [name for name in signals if (role_of(name) or [None])[0] is not Role.PRESENCE]
    only = possible if len(others) == 1 else [n for n in possible if fold(n) in PLAIN_NAMES]
    fallback = only[0] if len(only) == 1 else None

    grid = start = None
    if times:
        compared = [name for name in signals if name in at_hand]
        slow = any(map(is_reading, compared)) and not any(
            name == fallback or (role_of(name) and not is_reading(name)) for name in compared
        )
        if times := in_seconds(times, rate_hz, warnings, slow=slow):
            grid = timed_grid(
                times, lambda: [_quietly(columns[n], warnings) for n in compared], reading
            )
        else:
            warnings.append(f"The file's times do not fit {rate_hz:g} Hz and were not used.")
    if times and grid and times.origin:
        start = times.origin + timedelta(seconds=grid.first_s)
        if times.origin.date() == UNKNOWN_DATE:
            warnings.append("The file gives the time of day and no date.")

    def load(name: str) -> Trace:
        hold = is_reading(name)
        if grid:
            return trace_of(grid.resample(columns[name](), hold=hold), grid.rate_hz)
        if rate_hz is None:
            raise InputError(
                f"the sampling rate is unknown: there is no time beside {listed(columns, 12)}; "
                "give it with ",
                Option("rate_hz"),
            )
        values = columns[name]()
        limits.check(rate_hz, limits.MAX_RATE_HZ, "samples a second")
        limits.check_duration(len(values) / rate_hz)
        return trace_of(values, float(rate_hz))

    return Source([Channel(name, partial(load, name)) for name in columns], start, fallback)


def _quietly(load: Callable[[], Floats], warnings: list[str]) -> Floats:
    """A look at a column that may not be used, so its flaws are not worth a warning."""
    count = len(warnings)
    try:
        return load()
    finally:
        del warnings[count:]


def _times_from_rising(
    name: str, values: Floats, rate_hz: float | None, reading: Reading
) -> Times | None:
    """A column that only rises is a time, or a counter whose skips are lost samples."""
    steps = np.diff(values)
    if np.median(steps) == 1 or (_COUNTERS.fullmatch(fold(name)) and rate_hz):
        reading.uses.append(ChannelUse(name, "counter", "it counts the rows"))
        skips = np.median(steps) == 1 and steps.min() == 1 and steps.max() > 1
        return Times(values / rate_hz) if rate_hz and skips else None
    reading.uses.append(ChannelUse(name, "time", "it rises steadily"))
    reading.warnings.append(f"{quoted(name)} rises steadily and was taken to be the time.")
    return numeric_times(values, name_and_unit(name)[1], fast=True)


def timed_grid(times: Times, values: Callable[[], list[Floats]], reading: Reading) -> Grid:
    """The grid of one night's rows, with the clock's faults mended."""
    rows, seconds = mended(times, values, reading.warnings)
    within = night_rows(Times(seconds, times.origin), reading)
    grid = grid_of(seconds[within], reading.warnings)
    return replace(grid, rows=rows[within][grid.rows])


def night_rows(times: Times, reading: Reading) -> Rows:
    """The rows of the night to read; all of them where there is one night."""
    known = np.sort(times.seconds[np.isfinite(times.seconds)])
    breaks = np.flatnonzero(np.diff(known) > LONGEST_BREAK_S)
    if not len(breaks) or max(-known[0], known[-1]) > 5e9:
        return np.arange(len(times.seconds))
    spans = list(
        map(Span, known[np.append(0, breaks + 1)].tolist(), known[np.append(breaks, -1)].tolist())
    )
    night = recorded_night(spans, times.origin, reading)
    inside = (times.seconds >= night.begin_s) & (times.seconds <= night.end_s)
    return np.flatnonzero(inside) if inside.sum() < len(known) else np.arange(len(inside))


def in_seconds(
    times: Times, rate_hz: float | None, warnings: list[str], *, slow: bool = False
) -> Times | None:
    """Times of no stated unit as seconds; None where they are of no use and the rate is known.

    `slow` says that the rows hold readings such as SpO2, which may be seconds apart.
    """
    seconds = times.seconds
    steps = np.diff(seconds[np.isfinite(seconds)])
    if rate_hz and (np.count_nonzero(steps) < 2 or 2 * len(steps) < len(seconds)):
        return None
    if times.has_unit or not steps.any():
        return times
    step = float(np.median(np.abs(steps[steps != 0])) * np.mean(steps != 0))
    if rate_hz:
        # The unit that makes the times agree with the rate; else they only count the rows.
        unit = next((u for u in (1, 1e-3, 1e-6) if abs(step * u * rate_hz - 1) < 0.1), None)
        return None if unit is None else Times(seconds * unit)
    if step < (11 if slow else 1.9):
        return times
    if not np.abs(steps).sum() >= 60_000 or step > (11_000 if slow else 1000 / SLOWEST_CLOCK):
        raise InputError(
            f"its times are {step:g} apart, in no stated unit; breathing needs at least 1 Hz: "
            "name the column time_s, time_ms or time_us, or give the rate with ",
            Option("rate_hz"),
        )
    warnings.append(f"Times {step:g} apart, in no stated unit, were taken as milliseconds.")
    return Times(seconds / 1000)
