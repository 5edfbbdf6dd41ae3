"""Fitbit's sleep stages from Google Takeout (UserSleepStages_*.csv)."""

import math
import re
from dataclasses import replace
from datetime import timedelta, timezone

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold, match_name
from nightwave.formats.files.reading import Reading, Span
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.sheet import Sheet
from nightwave.formats.vendors.export import Export, TextFile, interval_marks

_COLUMNS = ("sleep_stage_type", "sleep_stage_start", "sleep_stage_end")


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    table = file.sheet(reading, *_COLUMNS)
    if name := match_name("sleep_id", list(table.names)):
        table = _one_sleep(table, name, reading)
    # A night too short to stage has "asleep", "restless" and "awake".
    labels = ["Awake" if fold(x) == "restless" else x for x in table.text(_COLUMNS[0])]
    marks, start = interval_marks(table, _COLUMNS[1], _COLUMNS[2], labels, reading)
    offset = match_name("start_utc_offset", list(table.names))
    zone = re.fullmatch(r"([+-])([01]\d):([0-5]\d)", table.text(offset)[0]) if offset else None
    if zone and start.tzinfo:
        ahead = timedelta(hours=int(zone[2]), minutes=int(zone[3]))
        start = start.astimezone(timezone(-ahead if zone[1] == "-" else ahead))
    return scoring_of(marks, start, reading, only_stages=True, one_night=name is not None)


def _one_sleep(table: Sheet, name: str, reading: Reading) -> Sheet:
    """The rows of one sleep. Fitbit may hold a night twice, as two versions of its scoring."""
    marks, origin = interval_marks(
        table, _COLUMNS[1], _COLUMNS[2], table.text(name), replace(reading, uses=[])
    )
    spans: dict[str, Span] = {}
    for onset_s, duration_s, sleep in marks:
        known = spans.get(sleep, Span(math.inf, -math.inf))
        spans[sleep] = Span(
            min(known.begin_s, onset_s), max(known.end_s, onset_s + (duration_s or 0))
        )
    if not spans:
        raise InputError("none of its stages lasts any time")
    sleeps = sorted(spans, key=spans.__getitem__)
    chosen = sleeps[reading.choose_night([spans[each] for each in sleeps], origin)]
    return table.where(table.columns[name] == chosen)


EXPORT = Export("Fitbit sleep stages", lambda file: file.has_columns(*_COLUMNS), scoring=_scoring)
