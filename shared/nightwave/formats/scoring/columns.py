"""Which columns of a scoring's table hold its times, its labels, and whose night it is."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from nightwave.errors import InputError, Option
from nightwave.formats.channels.names import fold, match_name, position_of, words
from nightwave.formats.channels.source import typical
from nightwave.formats.files.messages import listed, quoted
from nightwave.formats.files.reading import Reading
from nightwave.formats.scoring.labels import (
    event_kind,
    integer_of,
    is_other_mark,
    is_stage_word,
)
from nightwave.formats.tables.columns import TIME_STEMS
from nightwave.formats.tables.numbers import is_missing
from nightwave.formats.tables.sheet import Sheet
from nightwave.formats.tables.times import (
    find_column,
    is_clock_column,
    name_and_unit,
    times_of,
)

_ONSETS = (
    *("onset", "start", "starttime", "begin", "from", "epochstart", "heurededebut", "debut"),
    *("anfangszeit", "startzeit", "beginn", "inizio", "oradiinizio", "inicio", "horadeinicio"),
    *("startdate", "begintime", "onsettime", "starttimestamp"),
    *TIME_STEMS,
)
_ENDS = (
    "end",
    "endtime",
    "stop",
    "to",
    "offset",
    "heuredefin",
    "fin",
    "endzeit",
    "ende",
    "fine",
    "enddate",
    "stoptime",
    "endtimestamp",
    "until",
)
_DURATIONS = ("duration", "dur", "length", "duree", "dauer", "durata", "duracion", "duur")
_EPOCHS = ("epoch", "epochs", "epochnumber", "epochno", "epochindex", "epoche", "epoque", "epoca")
_TIMES = (*_ONSETS, *_ENDS, *_DURATIONS, *_EPOCHS)
STAGE_NAMES = (
    *("stage", "stages", "sleepstage", "sleepstages", "hypnogram", "hypno", "stade", "stadium"),
    *("schlafstadium", "stadio", "fase", "sleepstate", "state", "score", "scoring"),
)
EVENT_NAMES = ("event", "events", "type", "eventtype", "evenement", "ereignis", "evento")
_LABELS = ("label", "description", "annotation", "name", "value", "trialtype")
_SUBJECTS = (
    *("subject", "subjectid", "patient", "patientid", "participant", "participantid"),
    *("scorer", "rater", "annotator", "record", "recording", "id"),
)
_NIGHTS = ("night", "nightid", "nacht")
COLUMN_NAMES = (*_TIMES, *STAGE_NAMES, *EVENT_NAMES, *_LABELS, *_SUBJECTS[:6])


@dataclass
class TimeColumns:
    """The names of the columns that time a table's rows."""

    onset: str | None
    end: str | None
    duration: str | None
    counter: str | None

    @property
    def names(self) -> set[str]:
        return {name for name in vars(self).values() if name}


def named_column(table: Sheet, wanted: str, option: str) -> str:
    """The column that an option names."""
    if found := match_name(wanted, list(table.names)):
        return found
    raise InputError(
        f"there is no column {quoted(wanted)}; ",
        Option(option, choices=table.names),
        f" takes one of {listed(table.names)}",
    )


def time_columns(table: Sheet, reading: Reading) -> TimeColumns:
    """The columns that the user or their own names declare to be times."""
    onset, end, duration = (
        wanted and named_column(table, wanted, option)
        for wanted, option in (
            (reading.onset_column, "onset_column"),
            (reading.end_column, "end_column"),
            (reading.duration_column, "duration_column"),
        )
    )
    names = [
        n for n in table.names if n not in (onset, end, duration) and (table.columns[n] != "").any()
    ]
    end, duration = end or find_column(names, _ENDS), duration or find_column(names, _DURATIONS)
    counter = find_column(names, _EPOCHS)
    names = [name for name in names if name not in (end, duration)]
    while not onset and (name := find_column(names, _ONSETS)):
        if is_clock_column(table, name) or not find_column([name], ("date", "datum", "startdate")):
            onset = name
        names.remove(name)
    onset = onset or next((name for name in names if is_clock_column(table, name)), None)
    if onset and not name_and_unit(onset)[0] and not reading.onset_column and not duration:
        # A bare unit, as in "stage,minutes", is a length unless it rises.
        steps = np.diff(table.numbers(onset).values)
        if np.sum(steps < 0) > 0.2 * len(steps) < np.sum(steps > 0):
            onset, duration = None, onset
    return TimeColumns(onset, end, duration, counter)


def is_blank(label: str) -> bool:
    return label != "?" and is_missing(label)


def one_record(table: Sheet, reading: Reading) -> tuple[Sheet, list[str]]:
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


def label_columns(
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
            (label, n) for label, n in zip(labels, counts, strict=True) if not is_blank(label)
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
    named = [n for n in stage_share if set(words(n)) & set(STAGE_NAMES) or fold(n) in STAGE_NAMES]
    titled = [n for n in stage_share if fold(n) in STAGE_NAMES and (n in coded or n in worded)]
    for group in (
        # Codes noted beside each epoch may look like stages too, as "X" does.
        titled if len(titled) == 1 and not listing and _are_epochs(table, columns) else [],
        # RemLogic repeats the stage beside every event; its column of events has each epoch once.
        [name for name in worded if name in has_events or (listing and fold(name) in EVENT_NAMES)],
        [name for name in worded if fold(name) in STAGE_NAMES],
        worded,
        [name for name in named if name in coded and fold(name) in STAGE_NAMES],
        [name for name in named if name in coded],
        has_events[:1],
        [name for name, share in stage_share.items() if share > 0 and name not in coded],
        [name for name in coded if fold(name) not in ("apnea", "arousal")],
        [name for name in named if not all(map(is_blank, table.text(name)))],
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
