"""Signals from columns of numbers, whether a table's or an array file's."""

import re
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from nightwave.errors import InputError
from nightwave.formats import _limits
from nightwave.formats._breathing import requested_names
from nightwave.formats._grid import Grid, grid_of
from nightwave.formats._labels import is_stage_word
from nightwave.formats._messages import counted, listed, quoted
from nightwave.formats._names import PLAIN_NAMES, fold, is_not_breathing, match_name, role_of
from nightwave.formats._numbers import is_number
from nightwave.formats._sheet import Sheet, read_sheet
from nightwave.formats._source import UNKNOWN_DATE, Channel, Floats, Source, Trace, trace_of
from nightwave.formats._times import (
    Times,
    find_column,
    is_clock_column,
    name_and_unit,
    numeric_times,
    parse_moment,
    times_of,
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
_RATE_LINE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|abtast\w+|fs|rate_hz|^\W*rate)\b"
    r"(?:\W{0,3}hz)?\W{0,6}(\d+(?:[.,]\d+)?) ?(k)?",
    re.IGNORECASE,
)
_START_LINE = re.compile(r"\W*(?:recording )?start(?:[ _]?time)?\W+(\d.*)", re.IGNORECASE)
IQ_NAMES = ("I", "Q")


def table_source(path: Path, channel: str | None, rate_hz: float | None) -> Source:
    asked = [channel, *requested_names(channel)] if channel else []
    hoped = {fold(name) for name in (*asked, *IQ_NAMES)} | PLAIN_NAMES

    def is_name(cell: str) -> bool:
        if not 0 < len(cell) <= 80 or is_number(cell):
            return False
        return fold(cell) in hoped or bool(role_of(cell)) or _is_time_name(cell)

    def keep(names: list[str]) -> list[str]:
        wanted = {match_name(name, names) for name in (*asked, *IQ_NAMES)} - {None}
        wanted |= {name for name in names if role_of(name) and not asked}
        if not wanted or not find_column(names, TIME_STEMS):
            wanted |= set(names[:2] if wanted else names)
        return [n for n in names if n in wanted or _is_time_name(n) or fold(n) in RATE_NAMES]

    table = read_sheet(path, is_name, keep=keep)
    if not len(table):
        raise InputError(f"it has a header ({listed(table.names)}) and no rows of data")
    warnings = list(table.warnings)
    clock = _time_column(table)
    names = [
        name
        for name in table.names
        if name != clock
        and (name not in table.columns or role_of(name) or _holds_numbers(table, name))
    ]
    if not any(map(role_of, names)) and any(
        np.mean([is_stage_word(cell) for cell in cells[:200].tolist()]) > 0.5
        for cells in table.columns.values()
    ):
        raise InputError("it holds sleep stages and no breathing; `nightwave stats` reads those")
    if not names:
        raise InputError(f"no column of {listed(table.names)} holds a breathing signal's numbers")

    def numbers(name: str) -> Floats:
        parsed = table.numbers(name)
        if 2 * len(parsed.unreadable) > len(table):
            raise InputError(f"{table.place(name, parsed.unreadable[0])} is not a number")
        if len(missing := np.flatnonzero(np.isnan(parsed.values))):
            warnings.append(
                f"A gap was left for {counted(len(missing), 'cell')} without a number, "
                f"first {table.place(name, missing[0])}."
            )
        return parsed.values

    stated_hz, start = _stated(table)
    source = columns_source(
        {name: partial(numbers, name) for name in names},
        times_of(table, clock, warnings, fast=True) if clock else None,
        stated_hz,
        rate_hz,
        warnings,
        loaded=list(table.columns),
    )
    source.start = source.start or start
    return source


def _is_time_name(name: str) -> bool:
    # A bare "s" is the row of units.
    return len(name) > 2 * (not name_and_unit(name)[0]) and bool(find_column([name], TIME_STEMS))


def _holds_numbers(table: Sheet, name: str) -> bool:
    cells = table.columns[name]
    some = [cell for cell in cells[:: max(1, len(cells) // 200)].tolist() if cell]
    return 2 * sum(map(is_number, some)) > len(some)


def _time_column(table: Sheet) -> str | None:
    names = list(table.columns)
    while name := find_column(names, TIME_STEMS):
        if is_clock_column(table, name) or _holds_numbers(table, name):
            return name
        names.remove(name)
    return next((name for name in names if is_clock_column(table, name)), None)


def _stated(table: Sheet) -> tuple[float | None, datetime | None]:
    """The rate and the start, where the lines above the table or a column of its own give them."""
    rate_hz = start = None
    for line in (line[:200] for line in table.preamble):
        if found := _RATE_LINE.search(line):
            rate_hz = float(found[1].replace(",", ".")) * (1000 if found[2] else 1)
        elif found := _START_LINE.fullmatch(line):
            start = parse_moment(found[1]) if found[1].count(":") > 1 else None
    for name in table.columns:
        if fold(name) in RATE_NAMES and (first := table.numbers(name).values[0]) > 0:
            rate_hz = float(first)
    return rate_hz or None, start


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
                "give it with --rate"
            )
        values = columns[name]()
        _limits.check(rate_hz, _limits.MAX_RATE_HZ, "samples a second")
        _limits.check_duration(len(values) / rate_hz)
        return trace_of(values, rate_hz)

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
                    "1 Hz: name the column time_s or time_ms, or give the rate with --rate"
                )
            seconds = seconds / 1000
            warnings.append(f"Times {step:g} apart, in no stated unit, were taken as milliseconds.")
    return grid_of(seconds, warnings)
