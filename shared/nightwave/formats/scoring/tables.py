"""Scorings kept as tables: plain lists, spreadsheets, and Noxturnal and RemLogic exports."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain
from pathlib import Path

import numpy as np

from nightwave.errors import InputError, Option
from nightwave.formats.channels.names import fold, match_name, position_of, words
from nightwave.formats.channels.source import typical
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files import limits
from nightwave.formats.files.messages import counted, listed, quoted
from nightwave.formats.files.reading import UNKNOWN_DATE, ChannelUse, Reading
from nightwave.formats.scoring.labels import (
    event_kind,
    integer_of,
    is_other_mark,
    is_stage_word,
    renamer,
)
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.scoring.timing import (
    TIME_NAMES,
    TimeColumns,
    Timing,
    named_column,
    time_columns,
)
from nightwave.formats.tables.numbers import is_missing, is_number
from nightwave.formats.tables.sheet import Sheet, read_sheet
from nightwave.formats.tables.times import (
    find_column,
    parse_date,
    times_of,
)

_STAGES = (
    *("stage", "stages", "sleepstage", "sleepstages", "hypnogram", "hypno", "stade", "stadium"),
    *("schlafstadium", "stadio", "fase", "sleepstate", "state", "score", "scoring"),
)
_EVENTS = ("event", "events", "type", "eventtype", "evenement", "ereignis", "evento")
_LABELS = ("label", "description", "annotation", "name", "value", "trialtype")
_SUBJECTS = (
    *("subject", "subjectid", "patient", "patientid", "participant", "participantid"),
    *("scorer", "rater", "annotator", "record", "recording", "id"),
)
_NIGHTS = ("night", "nightid", "nacht")
_NAMES = (*TIME_NAMES, *_STAGES, *_EVENTS, *_LABELS, *_SUBJECTS[:6])
_DATE_LINE = re.compile(r"Recording Date:\s*(\S{6,12})\s*", re.IGNORECASE)
_EPOCH_LINE = re.compile(r"\W*(?:epoch\W?(?:length|duration|size)|rate)\W+(\d+) ?s", re.IGNORECASE)


def table_scoring(
    path: Path, reading: Reading, legends: Mapping[str, Mapping[str, str]] | None = None
) -> Scoring:
    """The scoring in a table of any layout. `legends` says what the cells of a column stand for."""
    table = scoring_sheet(path, reading)
    warnings = reading.warnings
    if not len(table):
        if find_column(table.names, _EVENTS) and not find_column(table.names, _STAGES):
            return Scoring(None, (), None, tuple(warnings))
        raise InputError(f"it has a header ({listed(table.names)}) and no rows of stages")
    table, owners = _one_record(table, reading)
    columns = time_columns(table, reading)
    stated = (found for line in table.preamble if (found := _EPOCH_LINE.match(line)))
    epoch_s = reading.epoch_s or next((int(found[1]) for found in stated), None) or None
    table = _renamed(table, columns, legends or {}, reading.labels)
    reading = replace(reading, epoch_s=epoch_s, labels={})
    label_name, event_name = _label_columns(table, reading, columns, owners)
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
        not find_column([label_name], _EVENTS) or all(integer_of(x) is not None for x in kinds)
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
    if only_stages and (blanks := [row for row in rows if _is_blank(labels[row])]):
        warnings.append(
            f"The stage is empty in {counted(len(blanks), 'row')}, "
            f"first on line {table.lines[blanks[0]]}."
        )
        labels = ["?" if _is_blank(label) else label for label in labels]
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
                bool(find_column([cell], tuple(filter(None, _NAMES))))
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


def _is_blank(label: str) -> bool:
    return label != "?" and is_missing(label)


def _one_record(table: Sheet, reading: Reading) -> tuple[Sheet, list[str]]:
    """The rows of one subject, scorer and night, and the columns that tell those apart."""
    names = list(table.names)
    found, subject = [], reading.subject
    while name := find_column(names, (*_SUBJECTS, *_NIGHTS)):
        names.remove(name)
        if name == match_name(reading.column or "", [name]):
            continue
        owners = list(dict.fromkeys(filter(None, table.text(name))))
        if owners and all(map(is_stage_word, owners)):
            continue
        found.append(name)
        if subject in owners:
            table, subject = table.where(table.columns[name] == subject), None
        elif not 1 < len(owners) <= len(table) / 3:
            continue
        elif subject is None and find_column([name], _NIGHTS):
            if str(reading.night) not in owners:
                raise InputError(
                    f"it holds {len(owners)} nights ({listed(owners, 20)}); choose one with ",
                    Option("night", choices=tuple(owners)),
                )
            table, reading.night = table.where(table.columns[name] == str(reading.night)), None
        else:
            raise InputError(
                "" if subject is None else f"there is no subject {quoted(subject)}; ",
                f"its column {quoted(name)} holds {len(owners)} records ({listed(owners, 20)}); "
                "choose one with ",
                Option("subject", choices=tuple(owners)),
            )
    if subject is not None:
        raise InputError(f"there is no subject {quoted(subject)} in it")
    return table, found


def _label_columns(
    table: Sheet, reading: Reading, columns: TimeColumns, owners: list[str]
) -> tuple[str, str | None]:
    """The column of stages (or of everything), and a second one that holds events."""
    timing = {*columns.names, *owners}
    stage_share, has_events, coded = {}, [], []
    for name in (name for name in table.names if name not in timing):
        labels, counts = (
            each.tolist() for each in np.unique(table.columns[name], return_counts=True)
        )
        if len(labels) > 2000:
            continue
        filled = [
            (label, n) for label, n in zip(labels, counts, strict=True) if not _is_blank(label)
        ]
        stage_share[name] = sum(n for label, n in filled if is_stage_word(label)) / len(table)
        if any(map(event_kind, labels)):
            has_events.append(name)
        numbered = sum(n for label, n in filled if integer_of(label) is not None) / len(table)
        if numbered + stage_share[name] > 0.5 and len(filled) <= 12:
            coded.append(name)

    if reading.column:
        return named_column(table, reading.column, "column"), None
    listing = bool(columns.duration or columns.end)
    worded = [name for name, share in stage_share.items() if share > 0.3]
    worded += [n for n in stage_share if 0.02 < stage_share[n] <= 0.3 and n in has_events]
    named = [n for n in stage_share if set(words(n)) & set(_STAGES) or fold(n) in _STAGES]
    for group in (
        # RemLogic repeats the stage beside every event; its column of events has each epoch once.
        [name for name in worded if name in has_events or (listing and fold(name) in _EVENTS)],
        [name for name in worded if fold(name) in _STAGES],
        worded,
        [name for name in named if name in coded and fold(name) in _STAGES],
        [name for name in named if name in coded],
        has_events[:1],
        [name for name, share in stage_share.items() if share > 0 and name not in coded],
        [name for name in coded if fold(name) not in ("apnea", "arousal")],
        [name for name in named if not all(map(_is_blank, table.text(name)))],
    ):
        if len(group) > 1:
            raise InputError(
                f"stages could be in {listed(group)}; choose one with ",
                Option("column", choices=tuple(group)),
            )
        if not group:
            continue
        others = [name for name in has_events if name != group[0]]
        if group[0] in has_events or _are_epochs(table, columns):
            if others and not listing and group[0] not in has_events:
                reading.warnings.append(
                    f"The events in {listed(others, 8)} have no onset or duration of their own, "
                    "and were left out."
                )
            return group[0], next(iter(others), None) if listing else None
        # Beside each event stands the stage in which it fell, and that is no hypnogram.
        events = others or [n for n in stage_share if n != group[0] and _holds_marks(table, n)]
        if events and (table.columns[events[0]] != "").all():
            return events[0], None
        return group[0], next(iter(others), None)
    raise InputError(
        f"no column of {listed(table.names)} holds sleep stages or breathing events; "
        "if one does, name it with ",
        Option("column", choices=table.names),
    )


def _holds_marks(table: Sheet, name: str) -> bool:
    """Whether a column names events such as arousals, and not the sleeper's position."""
    top = table.columns[name][:200].tolist()
    marks = sum(is_other_mark(cell) and not position_of(cell) for cell in top if cell)
    return 2 * marks > len(top)


def _are_epochs(table: Sheet, columns: TimeColumns) -> bool:
    """Whether the rows follow each other evenly, as epochs do and events do not."""
    onsets = (times_of(table, name, []).seconds for name in filter(None, [columns.onset]))
    rising = (v for name in table.names if (np.diff(v := table.numbers(name).values) > 0).all())
    steps = np.diff(next(chain(onsets, rising), np.empty(0)))
    step = typical(steps)
    return len(steps) < 2 or bool(
        abs(step) <= 60 and np.mean(np.abs(steps - step) <= abs(step) / 10) > 0.45
    )
