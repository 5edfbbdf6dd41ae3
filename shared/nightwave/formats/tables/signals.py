"""Signals kept as tables."""

import re
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from nightwave.errors import InputError, Option, ScoringFileError
from nightwave.formats.channels.names import (
    PLAIN_NAMES,
    Role,
    flag_of,
    fold,
    is_reading,
    match_name,
    position_of,
    role_of,
)
from nightwave.formats.channels.selection import asked_names
from nightwave.formats.channels.source import Channel, Floats, Source, Trace
from nightwave.formats.files.messages import counted, listed, quoted
from nightwave.formats.files.reading import ChannelUse, Reading
from nightwave.formats.scoring.labels import event_kind, is_stage_word
from nightwave.formats.tables.columns import IQ_NAMES, RATE_NAMES, TIME_STEMS, columns_source
from nightwave.formats.tables.layout import Row
from nightwave.formats.tables.numbers import is_missing, is_number, parse_numbers
from nightwave.formats.tables.sheet import Sheet, read_sheet
from nightwave.formats.tables.stacked import entity_column, may_name_entities, stacked_source
from nightwave.formats.tables.times import (
    Times,
    find_column,
    is_clock_column,
    name_and_unit,
    parse_moment,
    times_of,
)
from nightwave.signal.recording import Position

_RATE_LINE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|abtast\w+|fs|rate_hz|^\W*rate)\b"
    r"(?:\W{0,3}hz)?\W{0,6}(\d+(?:[.,]\d+)?) ?(k)?",
    re.IGNORECASE,
)
_START_LINE = re.compile(r"\W*(?:recording )?start(?:[ _]?time)?\W+(\d.*)", re.IGNORECASE)
# A first or last value this many times the range of all others is a count or a total.
_OUTLYING = 20
_CODES = {Role.POSITION: position_of, Role.PRESENCE: flag_of}


def table_source(path: Path, reading: Reading) -> Source:
    """The channels of a table of any layout."""
    table = signal_sheet(path, reading)
    return sheet_source(table, time_column(table), reading)


def signal_sheet(path: Path, reading: Reading) -> Sheet:
    """A table's columns that could be signals, times, or the names of entities."""
    asked = asked_names(reading.channel)
    hoped = {fold(name) for name in (*asked, *IQ_NAMES)} | PLAIN_NAMES

    def is_name(cell: str) -> bool:
        if not 0 < len(cell) <= 80 or is_number(cell):
            return False
        return fold(cell) in hoped or bool(role_of(cell)) or _is_time_name(cell)

    def keep(names: list[str], top: list[Row]) -> list[str]:
        wanted = {match_name(name, names) for name in (*asked, *IQ_NAMES)} - {None}
        breathing = {name for name in names if role_of(name) and not is_reading(name)}
        if not wanted and not breathing:
            return names
        wanted |= breathing | set(names[:2])
        timed = find_column(names, TIME_STEMS)
        return [
            name
            for index, name in enumerate(names)
            if name in wanted
            or is_reading(name)
            or _is_time_name(name)
            or may_name_entities(name)
            or fold(name) in RATE_NAMES
            or _is_worth_a_look([row[index] for row in top[:50] if index < len(row)], bool(timed))
        ]

    table = read_sheet(path, is_name, keep=keep)
    if not len(table):
        raise InputError(f"it has a header ({listed(table.names)}) and no rows of data")
    reading.warnings += table.warnings
    return table


def _is_worth_a_look(top: list[str], timed: bool) -> bool:
    """Whether a column of unknown name holds words, or numbers that rise as a time does."""
    if not all(map(is_number, top)):
        return any(not is_missing(cell) and not is_number(cell) for cell in top)
    return not timed and bool((np.diff(parse_numbers(np.array(top, "T")).values) > 0).all())


def sheet_source(
    table: Sheet,
    clock: str | None,
    reading: Reading,
    *,
    times: Times | None = None,
    rate_hz: float | None = None,
) -> Source:
    """The channels of a sheet, timed by its column `clock`, or by `times` or `rate_hz`."""
    stated_hz, start = _stated(table)
    names = [
        name
        for name in table.names
        if name != clock
        and (name not in table.columns or role_of(name) or _holds_numbers(table, name))
    ]
    _check_kind(table, names)
    if not names:
        raise InputError(f"no column of {listed(table.names)} holds a breathing signal's numbers")
    if times is None:
        table = _without_outlying_ends(table, names, clock, reading.warnings)
        times = times_of(table, clock, reading.warnings, fast=True) if clock else None
    if clock:
        reading.uses.append(ChannelUse(clock, "time", "it holds the time of each row"))
    if stacked := _stacked(table, names, clock, times, reading):
        return stacked

    slower: dict[str, int] = {}

    def numbers(name: str) -> Floats:
        values = _coded(table, name) if _holds_words(table, name) else column_numbers(table, name)
        if times or rate_hz or is_reading(name):
            values, slower[name] = _filled_if_slower(values, hold=is_reading(name))
        if len(missing := np.flatnonzero(np.isnan(values))) and not is_reading(name):
            reading.warnings.append(
                f"A gap was left for {counted(len(missing), 'cell')} without a number, "
                f"first {table.place(name, missing[0])}."
            )
        return values

    def at_own_rate(channel: Channel) -> Trace:
        trace, every = channel.load(), slower.get(channel.label, 1)
        every = max(1, min(every, int(trace.rate_hz)))
        return trace._replace(values=trace.values[::every].copy(), rate_hz=trace.rate_hz / every)

    columns = {name: partial(numbers, name) for name in names}
    source = columns_source(columns, times, rate_hz or stated_hz, reading, table.columns)
    for index, each in enumerate(source.channels):
        if is_reading(each.label):
            legend = {p.value: p for p in Position} if _holds_words(table, each.label) else None
            source.channels[index] = replace(
                each, load=partial(at_own_rate, each), positions=legend
            )
    source.start = source.start or start
    reading.uses += [
        ChannelUse(name, None, "it holds no numbers")
        for name in table.names
        if name not in (*names, clock)
    ]
    return source


def column_numbers(table: Sheet, name: str) -> Floats:
    parsed = table.numbers(name)
    if 2 * len(parsed.unreadable) > len(table) and not is_reading(name):
        raise InputError(f"{table.place(name, parsed.unreadable[0])} is not a number")
    return parsed.values


def _holds_words(table: Sheet, name: str) -> bool:
    known = role_of(name)
    return known is not None and known[0] in _CODES and not _holds_numbers(table, name)


def _coded(table: Sheet, name: str) -> Floats:
    """Words as numbers. An unknown word is -1, so that it ends the state before it."""
    known = role_of(name)
    assert known is not None
    texts, index = np.unique(table.columns[name], return_inverse=True)
    codes = [_CODES[known[0]](text) if text else np.nan for text in texts.tolist()]
    return np.array([-1 if code is None else code for code in codes], np.float64)[index]


def _check_kind(table: Sheet, numeric: list[str]) -> None:
    if any(role_of(name) or fold(name) in PLAIN_NAMES for name in numeric):
        return
    if len(numeric) == 1 and find_column(numeric, ("stage", "sleepstage", "hypnogram")):
        raise ScoringFileError("it holds sleep stages and no breathing")
    for cells in table.columns.values():
        top = [cell for cell in cells[:200].tolist() if not is_missing(cell)]
        if 2 * sum(map(is_stage_word, top)) > len(top):
            raise ScoringFileError("it holds sleep stages and no breathing")
        if 2 * sum(bool(event_kind(cell)) for cell in top) > len(top):
            raise ScoringFileError("it holds a list of events and no breathing")


def _without_outlying_ends(
    table: Sheet, names: list[str], clock: str | None, warnings: list[str]
) -> Sheet:
    """Without a first or last row that has no time and a value unlike any sample."""
    rows = [
        row for row in (0, len(table) - 1) if not clock or is_missing(table.columns[clock][row])
    ]
    keep = np.ones(len(table), bool)
    for name in (name for name in names if name in table.columns and not is_reading(name)):
        if not rows or len(table) < 50:
            break
        values = table.numbers(name).values
        inner = values[1:-1][np.isfinite(values[1:-1])]
        for row in rows if len(inner) else ():
            counts_rows = (
                values[row] == len(table) - 1 and values[row] > inner.max() + np.ptp(inner) / 2
            )
            if keep[row] and (
                counts_rows or abs(values[row] - inner.mean()) > _OUTLYING * np.ptp(inner) > 0
            ):
                keep[row] = False
                warnings.append(f"{table.place(name, row)} is no sample, and its row was left out.")
    return table if keep.all() else table.where(keep)


def _stacked(
    table: Sheet, names: list[str], clock: str | None, times: Times | None, reading: Reading
) -> Source | None:
    """The source of a table whose rows mix several entities; None for any other table."""
    numeric = [name for name in names if name in table.columns]
    candidates = [
        name
        for name in table.columns
        if name != clock and not role_of(name) and (name not in numeric or may_name_entities(name))
        if name not in numeric or (len(numeric) > 1 and fold(name) not in PLAIN_NAMES)
    ]
    signals = [name for name in numeric if name not in candidates] or numeric
    if not candidates or not signals:
        return None
    leading = next((n for n in signals if role_of(n) or fold(n) in PLAIN_NAMES), signals[-1])
    values = table.numbers(leading).values
    if (column := entity_column(table, candidates, times, values)) is None:
        return None
    if (
        times
        and not any(map(role_of, signals))
        and (len(signals) == 1 or fold(leading) in PLAIN_NAMES)
    ):
        return stacked_source(table, column, values, times, reading)
    entities = list(filter(None, dict.fromkeys(table.text(column))))
    chosen = match_name(reading.channel or "", entities)
    if chosen is None:
        raise InputError(
            f"its column {quoted(column)} mixes the rows of {listed(entities, 12)}; choose one "
            "with ",
            Option("channel", choices=tuple(entities)),
        )
    reading.channel, reading.uses = (
        None,
        [ChannelUse(column, "entity", f"the rows of {quoted(chosen)} are read")],
    )
    table = table.where(table.columns[column] == chosen)
    del table.columns[column]
    return sheet_source(
        replace(table, names=tuple(n for n in table.names if n != column)), clock, reading
    )


def _filled_if_slower(values: Floats, *, hold: bool) -> tuple[Floats, int]:
    """A slow signal beside a fast one has a value on every so many rows; between is no gap."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < 10 or (every := int(np.median(np.diff(rows)))) < 2:
        return values, 1
    if hold:
        last = rows[(np.searchsorted(rows, np.arange(len(values)), "right") - 1).clip(0)]
        return np.where(
            np.abs(np.arange(len(values)) - last) < 1.5 * every, values[last], np.nan
        ), every
    filled = np.interp(np.arange(len(values)), rows, values[rows])
    edges = np.concatenate([[-1], rows, [len(values)]])
    for before in np.flatnonzero(np.diff(edges) > 1.5 * every):
        filled[edges[before] + 1 : edges[before + 1]] = np.nan
    return filled, every


def _is_time_name(name: str) -> bool:
    # A bare "s" is the row of units.
    return len(name) > 2 * (not name_and_unit(name)[0]) and bool(find_column([name], TIME_STEMS))


def _holds_numbers(table: Sheet, name: str) -> bool:
    cells = table.columns[name][table.columns[name] != ""]
    some = [cell for cell in cells[:: max(1, len(cells) // 997)].tolist() if not is_missing(cell)]
    return 2 * sum(map(is_number, some)) > len(some)


def time_column(table: Sheet) -> str | None:
    """The column that times the rows: by its name, or else by its clock times."""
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
