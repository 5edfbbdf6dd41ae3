"""Signals from columns of numbers, whether a table's or an array file's."""

import re
from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import partial

import numpy as np

from nightwave.errors import InputError, Option
from nightwave.formats.channels.names import PLAIN_NAMES, fold, is_not_breathing, role_of
from nightwave.formats.channels.source import UNKNOWN_DATE, Channel, Floats, Source, Trace, trace_of
from nightwave.formats.files import limits
from nightwave.formats.files.messages import listed, quoted
from nightwave.formats.tables.grid import Grid, grid_of
from nightwave.formats.tables.times import (
    Times,
    name_and_unit,
    numeric_times,
)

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


def columns_source(
    columns: Mapping[str, Callable[[], Floats]],
    times: Times | None,
    stated_hz: float | None,
    given_hz: float | None,
    warnings: list[str],
    loaded: list[str] | None = None,
) -> Source:
    """`stated_hz` is the file's word on the rate and `given_hz` the user's."""
    columns = {name: load for name, load in columns.items() if fold(name) not in RATE_NAMES}
    rate_hz = stated_hz or given_hz
    # An unnamed first column that only rises is a row counter or a time.
    for name in list(columns)[:2]:
        if len(columns) == 1 or role_of(name) or name not in (loaded or columns):
            break
        steps = np.diff(values := _quietly(columns[name], warnings))
        if not (len(steps) > 2 and np.mean(steps > 0) > 0.98):
            break
        del columns[name]
        counter = np.median(steps) == 1 or (_COUNTERS.fullmatch(fold(name)) and rate_hz)
        if times is None and not counter:
            times = numeric_times(values, name_and_unit(name)[1])
            warnings.append(f"{quoted(name)} rises steadily and was taken to be the time.")

    grid = _grid(times, rate_hz, warnings) if times else None
    start = None
    if times and grid and times.origin:
        start = times.origin + timedelta(seconds=grid.first_s)
        if times.origin.date() == UNKNOWN_DATE:
            warnings.append("The file gives the time of day and no date.")

    def load(name: str) -> Trace:
        if grid:
            return trace_of(grid.resample(columns[name]()), grid.rate_hz)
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

    signals = [name for name in columns if not _COUNTERS.fullmatch(fold(name))] or list(columns)
    possible = [name for name in signals if not is_not_breathing(name)]
    plain = [name for name in possible if fold(name) in PLAIN_NAMES]
    # Beside other signals, an unknown name is no evidence of breathing; "value" is some.
    only = signals if len(signals) == 1 and possible else plain
    channels = [Channel(name, partial(load, name)) for name in columns]
    return Source(channels, start, warnings, fallback=only[0] if len(only) == 1 else None)


def _quietly(load: Callable[[], Floats], warnings: list[str]) -> Floats:
    """A look at a column that may not be used, so its flaws are not worth a warning."""
    count = len(warnings)
    values = load()
    del warnings[count:]
    return values


def _grid(times: Times, rate_hz: float | None, warnings: list[str]) -> Grid | None:
    """None where the times are of no use and the rate is known without them."""
    seconds = times.seconds
    steps = np.diff(seconds[np.isfinite(seconds)])
    if rate_hz and (np.count_nonzero(steps) < 2 or 2 * len(steps) < len(seconds)):
        return None
    if not times.has_unit and steps.any():
        step = float(np.median(np.abs(steps[steps != 0]))) * np.mean(steps != 0)
        if rate_hz:
            # The unit that makes the times agree with the rate; else they only count the rows.
            unit = next((u for u in (1, 1e-3, 1e-6) if abs(step * u * rate_hz - 1) < 0.1), None)
            if unit is None:
                return None
            seconds = seconds * unit
        elif step >= 1.9:
            if not np.abs(steps).sum() >= 60_000 or step > 1010:
                raise InputError(
                    f"its times are {step:g} apart, in no stated unit; breathing needs at least "
                    "1 Hz: name the column time_s or time_ms, or give the rate with ",
                    Option("rate_hz"),
                )
            seconds = seconds / 1000
            warnings.append(f"Times {step:g} apart, in no stated unit, were taken as milliseconds.")
    return grid_of(seconds, warnings)
