"""Scorings kept as tables: plain lists, spreadsheets, and Noxturnal and RemLogic exports."""

import math
import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from nightwave.errors import InputError, Message, Option
from nightwave.formats.channels.names import fold, match_name, words
from nightwave.formats.channels.source import UNKNOWN_DATE, Floats, typical
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files import limits
from nightwave.formats.files.messages import counted, listed, quoted
from nightwave.formats.scoring.labels import event_kind, integer_of, is_stage_word
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.columns import TIME_STEMS
from nightwave.formats.tables.numbers import is_missing, is_number
from nightwave.formats.tables.sheet import Sheet, read_sheet
from nightwave.formats.tables.times import (
    DAY_S,
    Times,
    clock_times,
    fill_missing,
    find_column,
    is_clock_column,
    parse_date,
    spread_repeats,
    times_of,
    unit_s,
)
from nightwave.sleep.hypnogram import EPOCH_S

_ONSETS = (
    *("onset", "start", "starttime", "begin", "from", "epochstart", "heurededebut", "debut"),
    *("anfangszeit", "startzeit", "beginn", "inizio", "oradiinizio", "inicio", "horadeinicio"),
    *TIME_STEMS,
)
_ENDS = ("end", "endtime", "stop", "to", "offset", "heuredefin", "fin", "endzeit", "ende", "fine")
_DURATIONS = ("duration", "dur", "length", "duree", "dauer", "durata", "duracion", "duur")
_EPOCHS = ("epoch", "epochs", "epochnumber", "epochno", "epochindex", "epoche", "epoque", "epoca")
_STAGES = (
    *("stage", "stages", "sleepstage", "sleepstages", "hypnogram", "hypno", "stade", "stadium"),
    *("schlafstadium", "stadio", "fase", "sleepstate", "state", "score", "scoring"),
)
_EVENTS = ("event", "events", "type", "eventtype", "evenement", "ereignis", "evento")
_LABELS = ("label", "description", "annotation", "name", "value", "trialtype")
_SUBJECTS = ("subject", "subjectid", "patient", "patientid", "participant", "participantid")
_NIGHTS = (*_SUBJECTS, "night", "record", "recording", "id")
_NAMES = (*_ONSETS, *_ENDS, *_DURATIONS, *_EPOCHS, *_STAGES, *_EVENTS, *_LABELS, *_SUBJECTS)
_DATE_LINE = re.compile(r"Recording Date:\s*(\S{6,12})\s*", re.IGNORECASE)
_EPOCH_LINE = re.compile(r"\W*(?:epoch\W?(?:length|duration|size)|rate)\W+(\d+) ?s", re.IGNORECASE)


def table_scoring(
    path: Path, scheme: str | None, epoch_s: float | None, column: str | None, subject: str | None
) -> Scoring:
    def is_name(cell: str) -> bool:
        return (
            1 < len(cell) <= 80
            and not is_number(cell)
            and (
                bool(find_column([cell], tuple(filter(None, _NAMES))))
                or fold(cell) == fold(column or " ")
            )
        )

    limits.check(path.stat().st_size, limits.MAX_SCORING_BYTES, "bytes in a scoring")
    table = read_sheet(
        path,
        is_name,
        is_data=lambda cell: is_stage_word(cell) or bool(event_kind(cell)),
        most_rows=limits.MAX_ANNOTATIONS,
    )
    warnings = list(table.warnings)
    if not len(table):
        if find_column(table.names, _EVENTS) and not find_column(table.names, _STAGES):
            return Scoring(None, (), None, tuple(warnings))
        raise InputError(f"it has a header ({listed(table.names)}) and no rows of stages")
    table = _one_night(table, subject)
    onset_name = _onset_column(table)
    label_name, event_name = _label_columns(table, column, onset_name)
    labels = table.text(label_name)
    for line in table.preamble:
        if found := _EPOCH_LINE.match(line):
            epoch_s = epoch_s or int(found[1]) or None

    times, durations_s = _timing(table, onset_name, labels, epoch_s, warnings)
    rows = np.flatnonzero(np.isfinite(times.seconds))
    if 2 * len(rows) < len(table) and onset_name:
        row = int(np.argmax(np.isnan(times.seconds)))
        raise InputError(f"{table.place(onset_name, row)} is not a time")
    zero_s = float(times.seconds[rows].min()) if times.origin else 0.0
    onsets_s = np.round(times.seconds - zero_s, 6).tolist()
    lengths_s = [None if math.isnan(each) else each for each in durations_s.tolist()]
    kinds = set(labels)
    only_stages = not any(map(event_kind, kinds)) and (
        not find_column([label_name], _EVENTS) or all(integer_of(x) is not None for x in kinds)
    )
    marks = []
    if event_name:
        names = table.text(event_name)
        marks = [
            Annotation(onsets_s[i], lengths_s[i], names[i]) for i in rows if event_kind(names[i])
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
    return scoring_of(
        marks,
        _dated(times.origin + timedelta(seconds=zero_s), table, warnings) if times.origin else None,
        warnings,
        scheme=scheme,
        epoch_s=epoch_s,
        only_stages=only_stages,
    )


def _dated(start: datetime, table: Sheet, warnings: list[str]) -> datetime:
    """RemLogic times its rows by the clock, and gives the date above them."""
    stated = next(filter(None, map(_DATE_LINE.fullmatch, table.preamble)), None)
    day = parse_date(stated[1], warnings) if stated and start.date() == UNKNOWN_DATE else None
    return datetime.combine(day, start.timetz()) if day else start


def _is_blank(label: str) -> bool:
    return label != "?" and is_missing(label)


def _one_night(table: Sheet, subject: str | None) -> Sheet:
    name = find_column(table.names, _NIGHTS)
    owners = list(dict.fromkeys(filter(None, table.text(name)))) if name else []
    if subject is None:
        if 1 < len(owners) <= len(table) / 3:
            raise InputError(
                f"it holds {len(owners)} nights ({listed(owners, 20)}); choose one with ",
                Option("subject", choices=tuple(owners)),
            )
        return table
    if name is None or subject not in owners:
        has = f"it has {listed(owners, 20)}" if owners else "it has no subject column"
        raise InputError(f"there is no subject {quoted(subject)}; {has}")
    return table.where(table.columns[name] == subject)


def _onset_column(table: Sheet) -> str | None:
    names = [name for name in table.names if (table.columns[name] != "").any()]
    while name := find_column(names, _ONSETS):
        if is_clock_column(table, name) or not find_column([name], ("date", "datum")):
            return name
        names.remove(name)
    return next((name for name in names if is_clock_column(table, name)), None)


def _label_columns(table: Sheet, column: str | None, onset: str | None) -> tuple[str, str | None]:
    """The column of stages (or of everything), and a second one that holds events."""
    timing = {onset, *(find_column(table.names, s) for s in (_ENDS, _DURATIONS, _EPOCHS, _NIGHTS))}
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

    if column:
        chosen = match_name(column, list(table.names))
        if chosen is None:
            raise InputError(
                f"there is no column {quoted(column)}; ",
                Option("column", choices=table.names),
                f" takes one of {listed(table.names)}",
            )
        return chosen, None
    listing = find_column(table.names, _DURATIONS) is not None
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
        if group:
            # Codes listed for each epoch have no onset or length of their own.
            timed = [name for name in has_events if name != group[0] and listing]
            return group[0], next(iter(timed), None)
    raise InputError(
        f"no column of {listed(table.names)} holds sleep stages or breathing events; "
        "if one does, name it with ",
        Option("column", choices=table.names),
    )


def _timing(
    table: Sheet, onset: str | None, labels: list[str], epoch_s: float | None, warnings: list[str]
) -> tuple[Times, Floats]:
    """Each row's onset, and its duration or NaN."""
    durations_s = _durations_s(table)
    counter = find_column(table.names, _EPOCHS)
    if not onset and not counter and len(table.names) > 1:
        steps = np.diff(table.numbers(table.names[0]).values)
        if len(steps) and (steps > 0).all():
            counter, onset = (table.names[0], None) if steps.min() == 1 else (None, table.names[0])
    if counter and not onset and typical(np.diff(table.numbers(counter).values)) >= 10:
        # These "epochs" count seconds.
        onset = counter
    if onset:
        times = times_of(table, onset, warnings)
        steps = np.diff(times.seconds[np.isfinite(times.seconds)])
        step = float(np.median(np.abs(steps))) if len(steps) else EPOCH_S
        if not times.has_unit and np.isnan(durations_s).all() and not any(map(event_kind, labels)):
            times = _with_unit(times, step, onset, epoch_s, warnings)
        elif not times.has_unit and (
            (typical(durations_s) >= 5000 and step % 1000 == 0)
            or typical(durations_s) == step == 0.5
        ):
            raise InputError(
                f"the times in {quoted(onset)} have no unit; "
                "end its name, and the duration's, in _s, _ms or _min"
            )
        times = _mended(table, onset, times, labels, warnings)
        if np.isnan(durations_s).all() and (end := find_column(table.names, _ENDS)):
            ends = times_of(table, end, [])
            durations_s = ends.seconds - times.seconds
            if ends.origin and times.origin:
                apart = ends.origin.replace(tzinfo=None) - times.origin.replace(tzinfo=None)
                durations_s += apart.total_seconds()
            durations_s = np.where(durations_s < -DAY_S / 2, durations_s % DAY_S, durations_s)
            durations_s[durations_s < 0] = np.nan
        return times, np.round(durations_s, 6)

    if any(map(event_kind, set(labels))):
        raise InputError(f"its events have no onset among {listed(table.names)}")
    if not counter and np.isfinite(durations_s).all():
        return Times(np.cumsum(durations_s) - durations_s), durations_s
    if epoch_s is None:
        warnings.append(
            Message(
                "The file gives no times; epochs were taken as 30 s (",
                Option("epoch_s"),
                " changes it).",
            )
        )
    length_s = epoch_s or EPOCH_S
    numbers = np.arange(len(table), dtype=np.float64)
    if counter:
        numbers = fill_missing(table.numbers(counter).values)
        if not np.isfinite(numbers).any():
            raise InputError(f"{table.place(counter, 0)} is not an epoch number")
        numbers = numbers - min(1, np.nanmin(numbers))
    return Times(numbers * length_s), np.full(len(table), float(length_s))


def _with_unit(
    times: Times, step: float, name: str, epoch_s: float | None, warnings: list[str]
) -> Times:
    """Bare numbers are seconds, unless their step only makes sense in another unit."""
    if step >= 5000 and step % 5000 == 0:
        unit, scale = "milliseconds", 1e-3
    elif step == 0.5:
        unit, scale = "minutes", 60.0
    elif abs(step * 120 - 1) < 0.05:
        unit, scale = "hours", 3600.0
    elif step == 1 and (epoch_s or len(times.seconds) < 3600):
        unit, scale = "epoch numbers", epoch_s or EPOCH_S
    else:
        return times
    warnings.append(f"{quoted(name)} states no unit and was taken as {unit}.")
    return Times(times.seconds * scale)


def _mended(table: Sheet, name: str, times: Times, labels: list[str], warnings: list[str]) -> Times:
    seconds = times.seconds
    is_epoch = np.array([is_stage_word(x) or integer_of(x) is not None for x in labels])
    staged = is_epoch[np.isfinite(seconds)].sum() > 0.9 * np.isfinite(seconds).sum()
    if len(missing := np.flatnonzero(np.isnan(seconds))):
        # A row with neither a time nor a stage is a total or a remark.
        seconds = np.where(is_epoch & staged, fill_missing(seconds), seconds)
        done = "left out" if np.isnan(seconds[missing]).any() else "inferred from the neighbours"
        warnings.append(
            f"The time is unreadable in {counted(len(missing), 'row')} ({done}), "
            f"first {table.place(name, missing[0])}."
        )
    steps = np.diff(seconds)
    # A spreadsheet saves "22:30:30" as "22:30", which leaves two epochs on each minute.
    if (
        staged
        and (steps >= 0).all()
        and np.sum(steps == 0) > 0.3 * len(steps)
        and not (seconds % 60).any()
    ):
        seconds = spread_repeats(seconds)
    return Times(seconds, times.origin)


def _durations_s(table: Sheet) -> Floats:
    name = find_column(table.names, _DURATIONS)
    if name is None:
        return np.full(len(table), np.nan)
    if is_clock_column(table, name):
        texts = table.text(name)
        padded = {text: "0:" * (2 - text.count(":")) + text for text in set(texts)}
        lengths = {text: clock_times([full], []).seconds[0] for text, full in padded.items()}
        return np.array([lengths[text] for text in texts])
    parsed = table.numbers(name)
    if (negative := np.flatnonzero(parsed.values < 0)).size:
        raise InputError(f"{table.place(name, negative[0])} is a negative duration")
    return parsed.values * (unit_s(table, name, parsed.unit) or 1.0)
