"""Scorings kept as tables: plain lists, spreadsheets, and Noxturnal and RemLogic exports."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files import limits
from nightwave.formats.files.messages import counted, listed
from nightwave.formats.files.reading import UNKNOWN_DATE, ChannelUse, Reading
from nightwave.formats.scoring.columns import (
    COLUMN_NAMES,
    EVENT_NAMES,
    STAGE_NAMES,
    TimeColumns,
    is_blank,
    label_columns,
    one_record,
    time_columns,
)
from nightwave.formats.scoring.labels import (
    event_kind,
    integer_of,
    is_stage_word,
    renamer,
)
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.scoring.timing import Timing
from nightwave.formats.tables.numbers import is_number
from nightwave.formats.tables.sheet import Sheet, read_sheet
from nightwave.formats.tables.table import without_total
from nightwave.formats.tables.times import (
    find_column,
    parse_date,
)

_DATE_LINE = re.compile(r"Recording Date:\s*(\S{6,12})\s*", re.IGNORECASE)
_EPOCH_LINE = re.compile(r"\W*(?:epoch\W?(?:length|duration|size)|rate)\W+(\d+) ?s", re.IGNORECASE)


def table_scoring(
    path: Path, reading: Reading, legends: Mapping[str, Mapping[str, str]] | None = None
) -> Scoring:
    """The scoring in a table of any layout. `legends` says what the cells of a column stand for."""
    table = scoring_sheet(path, reading)
    warnings = reading.warnings
    if not len(table):
        if find_column(table.names, EVENT_NAMES) and not find_column(table.names, STAGE_NAMES):
            return Scoring(None, (), None, tuple(warnings))
        raise InputError(f"it has a header ({listed(table.names)}) and no rows of stages")
    table, owners = one_record(table, reading)
    columns = time_columns(table, reading)
    stated = (found for line in table.preamble if (found := _EPOCH_LINE.match(line)))
    epoch_s = reading.epoch_s or next((int(found[1]) for found in stated), None) or None
    table = _renamed(table, columns, legends or {}, reading.labels)
    reading = replace(reading, epoch_s=epoch_s, labels={})
    label_name, event_name = label_columns(table, reading, columns, owners)
    labels = table.text(label_name)
    used = {
        label_name: "labels",
        event_name: "events",
        find_column(table.names, ("cause",)): "causes",
    }
    reading.uses += [
        ChannelUse(name, "labels", f"it holds the {what}") for name, what in used.items() if name
    ]

    spare = [name for name in table.names if name not in (*used, *owners, *columns.names)]
    times, durations_s = Timing(table, columns, labels, spare, reading).read()
    reading.uses += [
        ChannelUse(n, None, "it is not needed") for n in spare if n not in columns.names
    ]
    rows = np.flatnonzero(np.isfinite(times.seconds))
    if not len(rows):
        raise InputError("no row has a readable time")
    zero_s = float(times.seconds[rows].min()) if times.origin else 0.0
    limits.check(abs(zero_s), 5e9, "seconds from the other rows")
    onsets_s = np.round(times.seconds - zero_s, 6).tolist()
    lengths_s = [None if math.isnan(each) else each for each in durations_s.tolist()]
    labels = _with_causes(table, labels)
    kinds = set(labels)
    only_stages = not any(map(event_kind, kinds)) and (
        not find_column([label_name], EVENT_NAMES) or all(integer_of(x) is not None for x in kinds)
    )
    marks = []
    if event_name:
        names = _with_causes(table, table.text(event_name))
        marks = [
            Annotation(onsets_s[i], lengths_s[i], names[i])
            for i in rows
            if names[i] and not is_stage_word(names[i])
        ]
        # An event's row may repeat the stage in which it fell; only an epoch's row is a stage.
        plain_s = {lengths_s[row] for row in rows if not names[row]}
        if not plain_s and len(set(lengths_s)) == 1:
            plain_s = set(lengths_s)
        rows = np.array([row for row in rows if lengths_s[row] in plain_s], np.intp)
    if only_stages and (blanks := [row for row in rows if is_blank(labels[row])]):
        warnings.append(
            f"The stage is empty in {counted(len(blanks), 'row')}, "
            f"first on line {table.lines[blanks[0]]}."
        )
        labels = ["?" if is_blank(label) else label for label in labels]
    marks += [Annotation(onsets_s[row], lengths_s[row], labels[row]) for row in rows]
    start = (
        _dated(times.origin + timedelta(seconds=zero_s), table, warnings) if times.origin else None
    )
    return scoring_of(marks, start, reading, only_stages=only_stages and not event_name)


def scoring_sheet(path: Path, reading: Reading, also: Collection[str] = ()) -> Sheet:
    """A table of stages or events. `also` holds further folded names that its header may have."""

    def is_name(cell: str) -> bool:
        return (
            1 < len(cell) <= 80
            and not is_number(cell)
            and (
                bool(find_column([cell], tuple(filter(None, COLUMN_NAMES))))
                or fold(cell) in (*also, fold(reading.column or " ") or " ")
            )
        )

    limits.check(path.stat().st_size, limits.MAX_SCORING_BYTES, "bytes in a scoring")
    table = read_sheet(
        path,
        is_name,
        is_data=lambda cell: is_stage_word(cell) or bool(event_kind(cell)),
        most_rows=limits.MAX_ANNOTATIONS,
    )
    table = without_total(table)
    reading.warnings += table.warnings
    return table


def _renamed(
    table: Sheet,
    columns: TimeColumns,
    legends: Mapping[str, Mapping[str, str]],
    labels: Mapping[str, str],
) -> Sheet:
    """The table with the meanings that a legend or the user gives to its labels."""
    cells = dict(table.columns)
    for name in cells.keys() - columns.names if labels or legends else ():
        texts, index = np.unique(cells[name], return_inverse=True)
        if len(texts) <= 200 and not (
            len(texts) == len(table) and all(map(is_number, texts.tolist())) and len(cells) > 2
        ):
            meaning = renamer({**legends.get(name, {}), **labels})
            cells[name] = np.array([meaning(text) for text in texts.tolist()], texts.dtype)[index]
    return replace(table, columns=cells)


def _with_causes(table: Sheet, labels: list[str]) -> list[str]:
    if (name := find_column(table.names, ("cause",))) is None:
        return labels
    both = (f"{cause} {label}" for cause, label in zip(table.text(name), labels, strict=True))
    return [
        full.strip() if event_kind(full) else own for full, own in zip(both, labels, strict=True)
    ]


def _dated(start: datetime, table: Sheet, warnings: list[str]) -> datetime:
    """RemLogic times its rows by the clock, and gives the date above them."""
    stated = next(filter(None, map(_DATE_LINE.fullmatch, table.preamble)), None)
    day = parse_date(stated[1], warnings) if stated and start.date() == UNKNOWN_DATE else None
    return datetime.combine(day, start.timetz()) if day else start
