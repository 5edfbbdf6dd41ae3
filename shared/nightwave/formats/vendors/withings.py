"""Withings' raw_tracker_sleep-state.csv and raw_bed_sleep-state.csv.

A row has a start, a list of durations in seconds, and a list with the state during each.
"""

import re
from dataclasses import replace
from itertools import groupby

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files.reading import Reading
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.vendors.export import Export, TextFile, exact_times

_COLUMNS = ("start", "duration", "value")


def _recognises(file: TextFile) -> bool:
    # Heart rate, snoring and the rest have the same layout, and only their names differ.
    other = file.path.name.startswith("raw_") and "sleepstate" not in fold(file.path.name)
    return (
        not other and file.has_columns(*_COLUMNS) and any(re.search(r"\[\d", x) for x in file.head)
    )


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    table = file.sheet(reading, *_COLUMNS)
    onsets_s, origin = exact_times(table, "start", reading)
    marks: list[Annotation] = []
    for row, onset_s in enumerate(onsets_s.tolist()):
        lengths, states = (re.findall(r"-?\d+", table.columns[name][row]) for name in _COLUMNS[1:])
        if len(lengths) != len(states) or not all(
            each.isdigit() and len(each) < 7 for each in lengths
        ):
            raise InputError(f"{table.place('duration', row)} does not give each state its seconds")
        # Years of minutes would be too many marks, so each run of a state is one.
        for state, run in groupby(
            zip(states, map(int, lengths), strict=True), lambda pair: pair[0]
        ):
            duration_s = sum(length_s for _, length_s in run)
            marks += [Annotation(onset_s, duration_s, state)] if duration_s else []
            onset_s += duration_s
    return scoring_of(
        marks, origin, replace(reading, scheme=reading.scheme or "withings"), only_stages=True
    )


EXPORT = Export("Withings sleep states", _recognises, scoring=_scoring)
