"""Oura's sleep periods: a row for each, with its stages as one digit for each five minutes."""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np

from nightwave.errors import InputError
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files.reading import Reading, Span
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.vendors.export import Export, TextFile, exact_times

# Finest first, with the seconds in a digit.
_PHASES = {"sleep_phase_30_sec": 30, "sleep_phase_5_min": 300, "hypnogram_5min": 300}


def _columns(file: TextFile) -> list[str]:
    return [name for name in _PHASES if file.has_columns("bedtime_start", name)]


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    names = _columns(file)
    table = file.sheet(reading, "bedtime_start", *names)
    table = table.where(np.logical_or.reduce([table.columns[name] != "" for name in names]))
    if not len(table):
        raise InputError("it is from Oura, and none of its periods has stages")
    onsets_s, origin = exact_times(table, "bedtime_start", reading)
    periods = []
    for row in np.argsort(onsets_s, kind="stable").tolist():
        name = next(name for name in names if table.columns[name][row])
        digits = table.columns[name][row].strip("'=\"")
        if not re.fullmatch("[0-4]+", digits):
            raise InputError(
                f"{table.place(name, row)} is not a row of stages; a spreadsheet turns those into "
                "one large number, so give the file as Oura wrote it"
            )
        periods.append((float(onsets_s[row]), digits, _PHASES[name]))
    spans = [Span(onset_s, onset_s + len(digits) * step_s) for onset_s, digits, step_s in periods]
    onset_s, digits, step_s = periods[reading.choose_night(spans, origin)]
    marks = [Annotation(i * step_s, step_s, digit) for i, digit in enumerate(digits)]
    coded = replace(reading, scheme=reading.scheme or "oura")
    return scoring_of(
        marks, origin + timedelta(seconds=onset_s), coded, only_stages=True, one_night=True
    )


EXPORT = Export("Oura sleep periods", lambda file: bool(_columns(file)), scoring=_scoring)
