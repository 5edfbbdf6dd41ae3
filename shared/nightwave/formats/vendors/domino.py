"""SOMNOmedics Domino's text exports: a sleep profile, or a list of events.

Below lines such as "Signal Type: Discret" and "Start Time: ...", a profile has "time; stage" for
each epoch. An event list ("Impuls") has "start-end; seconds;name", and sometimes the stage last.
"""

import re
from datetime import datetime, time, timedelta

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files.days import DAY_S
from nightwave.formats.files.messages import quoted
from nightwave.formats.files.reading import Reading
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.times import parse_date, parse_moment
from nightwave.formats.vendors.export import Export, TextFile, misfit

_CLOCK = r"(?:([\d./]{8,10}) +)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)"
_ROW = re.compile(rf"{_CLOCK}(?: *- *{_CLOCK})? *[;\t](.*)")
# The first epoch begins on the half minute before the recording does.
_EARLIEST_S = 600


def _settings(file: TextFile) -> dict[str, str]:
    pairs = (line.partition(":") for line in file.head[:15] if line[:1].isalpha())
    return {fold(key): value.strip() for key, _, value in pairs}


def _recognises(file: TextFile) -> bool:
    return {"signalid", "starttime"} <= _settings(file).keys()


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    settings = _settings(file)
    if fold(settings.get("signaltype", "")) == "analog":
        raise InputError(
            f"it is Domino's curve {quoted(settings['signalid'])}; give the sleep profile or the "
            "flow events"
        )
    rows = []
    for number, line in file.filled_lines():
        if found := _ROW.fullmatch(line):
            rows.append((number, found))
        elif rows or line[0].isdigit():
            raise misfit(number, line, "a row of a Domino export")
    start = _start(settings["starttime"], rows[0][1] if rows else None, reading)
    rate = re.match(r"(\d+) ?s", settings.get("rate", ""))
    marks, onset_s = list[Annotation](), 0.0
    for number, found in rows:
        cells = [cell.strip() for cell in re.split("[;\t]", found[9])]
        since_s = _day_s(found, 2) - _day_s_of(start)
        onset_s += (
            (since_s - onset_s + _EARLIEST_S) % DAY_S - _EARLIEST_S
            if not marks
            else _step_s(since_s - onset_s)
        )
        if not found[6]:
            label = "?" if cells[0] == "A" else cells[0]
            marks.append(Annotation(round(onset_s, 3), float(rate[1]) if rate else None, label))
        elif len(cells) > 1:
            duration_s = round((_day_s(found, 6) - _day_s(found, 2)) % DAY_S, 3)
            marks.append(Annotation(round(onset_s, 3), duration_s, cells[1]))
        else:
            raise misfit(number, found[0], "an event with its duration and name")
    profile = bool(rows) and not rows[0][1][6]
    flow = fold(settings["signalid"]).startswith("flow") and not profile
    return scoring_of(marks, start, reading, only_stages=profile, events_scored=flow)


def _start(text: str, first: re.Match[str] | None, reading: Reading) -> datetime:
    """The header's start. It follows the computer's locale, so a dated row settles its day."""
    doubts: list[str] = []
    start = parse_moment(text, doubts)
    if start is None:
        raise InputError(f"its start time, {quoted(text)}, is no date and time")
    if first and first[1] and (day := parse_date(first[1], [])):
        lead_s = (_day_s(first, 2) - _day_s_of(start) + _EARLIEST_S) % DAY_S - _EARLIEST_S
        return datetime.combine(day, time()) + timedelta(
            seconds=round(_day_s(first, 2) - lead_s, 3)
        )
    reading.warnings += doubts
    return start


def _day_s(found: re.Match[str], group: int) -> float:
    hours, minutes, seconds = (float(found[group + i].replace(",", ".")) for i in range(3))
    return 3600 * hours + 60 * minutes + seconds


def _day_s_of(moment: datetime) -> float:
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def _step_s(apart_s: float) -> float:
    """From one row's time of day to the next, which may lie past midnight or a little earlier."""
    return (apart_s + DAY_S / 2) % DAY_S - DAY_S / 2


EXPORT = Export("SOMNOmedics Domino export", _recognises, scoring=_scoring)
