"""Signals kept as tables."""

import re
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from nightwave.errors import InputError, ScoringFileError
from nightwave.formats.channels.names import PLAIN_NAMES, fold, match_name, role_of
from nightwave.formats.channels.selection import requested_names
from nightwave.formats.channels.source import Floats, Source
from nightwave.formats.files.messages import counted, listed
from nightwave.formats.scoring.labels import is_stage_word
from nightwave.formats.tables.columns import IQ_NAMES, RATE_NAMES, TIME_STEMS, columns_source
from nightwave.formats.tables.numbers import is_missing, is_number
from nightwave.formats.tables.sheet import Sheet, read_sheet
from nightwave.formats.tables.times import (
    find_column,
    is_clock_column,
    name_and_unit,
    parse_moment,
    times_of,
)

_RATE_LINE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|abtast\w+|fs|rate_hz|^\W*rate)\b"
    r"(?:\W{0,3}hz)?\W{0,6}(\d+(?:[.,]\d+)?) ?(k)?",
    re.IGNORECASE,
)
_START_LINE = re.compile(r"\W*(?:recording )?start(?:[ _]?time)?\W+(\d.*)", re.IGNORECASE)
_STACKING_NAMES = ("channel", "channelname", "signal", "sensor", "variable", "type", "name")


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
        wanted |= {name for name in names if fold(name) in (*RATE_NAMES, *_STACKING_NAMES)}
        return [name for name in names if name in wanted or _is_time_name(name)]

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
    _check_kind(table, names, clock)
    if not names:
        raise InputError(f"no column of {listed(table.names)} holds a breathing signal's numbers")

    def numbers(name: str) -> Floats:
        parsed = table.numbers(name)
        if 2 * len(parsed.unreadable) > len(table):
            raise InputError(f"{table.place(name, parsed.unreadable[0])} is not a number")
        values = _filled_if_slower(parsed.values) if clock else parsed.values
        if len(missing := np.flatnonzero(np.isnan(values))):
            warnings.append(
                f"A gap was left for {counted(len(missing), 'cell')} without a number, "
                f"first {table.place(name, missing[0])}."
            )
        return values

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


def _check_kind(table: Sheet, numeric: list[str], clock: str | None) -> None:
    named = any(role_of(name) or fold(name) in PLAIN_NAMES for name in numeric)
    for name, cells in table.columns.items():
        top = [cell for cell in cells[:200].tolist() if not is_missing(cell)]
        if not named and 2 * sum(map(is_stage_word, top)) > len(top):
            raise ScoringFileError("it holds sleep stages and no breathing")
        stacked = fold(name) in _STACKING_NAMES and 1 < len(set(top)) < len(top) / 4
        if stacked and clock and len(set(table.columns[clock][:200].tolist())) < 0.6 * len(top):
            raise InputError(
                f"its rows mix the signals {listed(dict.fromkeys(top), 8)}; "
                "save it with a column for each"
            )


def _filled_if_slower(values: Floats) -> Floats:
    """A slow signal beside a fast one has a value on every so many rows; between is no gap."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < 10 or (every := np.median(np.diff(rows))) < 2:
        return values
    filled = np.interp(np.arange(len(values)), rows, values[rows])
    edges = np.concatenate([[-1], rows, [len(values)]])
    for before in np.flatnonzero(np.diff(edges) > 1.5 * every):
        filled[edges[before] + 1 : edges[before + 1]] = np.nan
    return filled


def _is_time_name(name: str) -> bool:
    # A bare "s" is the row of units.
    return len(name) > 2 * (not name_and_unit(name)[0]) and bool(find_column([name], TIME_STEMS))


def _holds_numbers(table: Sheet, name: str) -> bool:
    cells = table.columns[name][table.columns[name] != ""]
    some = [cell for cell in cells[:: max(1, len(cells) // 997)].tolist() if not is_missing(cell)]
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
