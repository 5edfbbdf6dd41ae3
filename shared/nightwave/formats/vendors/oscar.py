"""OSCAR's CSV export "Details": a row for each event, and for each change of pressure."""

import re
from datetime import timedelta

import numpy as np

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files import limits
from nightwave.formats.files.days import DAY_S, joined
from nightwave.formats.files.reading import Reading, Span
from nightwave.formats.scoring.labels import event_kind
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.sheet import Sheet
from nightwave.formats.vendors.export import Export, TextFile, exact_times

_COLUMNS = ("DateTime", "Session", "Event", "Data/Duration")
_EVENTS = {
    "obstructive": "Obstructive apnea",
    "clearairway": "Central apnea",
    "apnea": "Apnea",
    "allapnea": "Apnea",
    "hypopnea": "Hypopnea",
    "obstructivehypopnea": "Obstructive hypopnea",
    "centralhypopnea": "Central hypopnea",
}
# The machine's settings and measurements, and flags that are not part of the AHI.
_OTHERS = re.compile(r"[ie]+pap.*|ps|flg|fl|re|vsnore2?|sensawake|nri|exp|userflag\d|pb|lf|ll")


def _is_summary(file: TextFile) -> bool:
    counts = ("Session Count", "Session")
    return any(
        file.has_columns("Date", count, "Start", "End", "Total Time", "AHI") for count in counts
    )


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    if _is_summary(file):
        raise InputError(
            "it is OSCAR's summary, which only counts events; export 'Details' instead"
        )
    table = file.sheet(reading, *_COLUMNS)
    stamps_s, origin = exact_times(table, "DateTime", reading)
    sessions = [stamps_s[table.columns["Session"] == each] for each in _sessions(table)]
    nights = joined(Span(float(each.min()), float(each.max())) for each in sessions)
    night = nights[reading.choose_night(nights, origin)]
    numbers, names = table.numbers("Data/Duration").values, table.text("Event")
    marks = []
    for row in np.flatnonzero((stamps_s >= night.begin_s) & (stamps_s <= night.end_s)).tolist():
        if not names[row]:
            raise InputError(f"line {table.lines[row]} names no event")
        if _OTHERS.fullmatch(name := fold(names[row])):
            continue
        if name in _EVENTS and not numbers[row] >= 0:
            raise InputError(f"{table.place('Data/Duration', row)} is not a duration")
        duration_s = float(numbers[row]) if 0 <= numbers[row] < DAY_S else 0.0
        # Like the machines, OSCAR stamps an event when it ends.
        onset_s = float(stamps_s[row]) - night.begin_s - duration_s
        marks.append(Annotation(onset_s, duration_s, _EVENTS.get(name, names[row])))
    lead_s = min([0.0, *(mark.onset_s for mark in marks if event_kind(mark.text))])
    marks = [mark._replace(onset_s=mark.onset_s - lead_s) for mark in marks]
    start = origin + timedelta(seconds=night.begin_s + lead_s)
    return scoring_of(marks, start, reading, events_scored=True, one_night=True)


def _sessions(table: Sheet) -> list[str]:
    sessions: list[str] = np.unique(table.columns["Session"]).tolist()
    limits.check(len(sessions), 5000, "sessions")
    return sessions


EXPORT = Export(
    "OSCAR export", lambda file: file.has_columns(*_COLUMNS) or _is_summary(file), scoring=_scoring
)
