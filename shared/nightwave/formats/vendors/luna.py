"""Luna's .annot files.

A row has class, instance, channel, start, stop and meta; older ones lack the channel and meta, or
the instance too. A time is seconds, a clock time, "0+hh:mm:ss" from the start, or an epoch "e:12".
A stop can also be a duration, "+30", or "..." for the next row's start.
"""

import math
import re
from datetime import datetime, time, timedelta

from nightwave.formats.channels.names import fold
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files.days import DAY_S
from nightwave.formats.files.reading import UNKNOWN_DATE, Reading
from nightwave.formats.scoring.labels import event_cause, event_kind
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.times import parse_date
from nightwave.formats.vendors.export import Export, TextFile, misfit
from nightwave.sleep.hypnogram import EPOCH_S

_HEADER = ("class", "instance", "start", "stop")
_CLOCK = re.compile(
    r"(0\+)?(?:(\d\d?[-/.]\w{1,3}[-/.]\d{2,4})[- ])?(\d\d?)[:.](\d\d)[:.](\d\d(?:\.\d+)?)"
)
_EPOCH = re.compile(r"e:(\d{1,7})(?::(\d{1,4}))?(?::(\d{1,4}))?")
# Luna writes these about the recording as if they were annotations.
_ABOUT = ("start_hms", "duration_hms", "duration_sec", "epoch_sec")


def _cells(line: str) -> list[str]:
    return [cell.strip('" ') for cell in (line.split("\t") if "\t" in line else line.split())]


def _recognises(file: TextFile) -> bool:
    rows = [_cells(line) for line in file.head if line and line[0] != "#"]
    if not rows or not all(3 <= len(row) <= 40 for row in rows):
        return False
    dotted = all(len(row) == 6 and "." in row[1:3] and row[3][:1] in "0123456789e." for row in rows)
    named = file.path.suffix.lower() == ".annot" and (
        fold(rows[0][0]) == "class" or any(c.isdigit() for c in "".join(rows[0][1:]))
    )
    return dotted or named or file.has_columns(*_HEADER)


class _Clock:
    """Luna's times as seconds from the start, which is the first clock time in the file."""

    def __init__(self) -> None:
        self.start: datetime | None = None

    def seconds(self, text: str, *, stop: bool = False) -> float:
        if epoch := _EPOCH.fullmatch(text):
            length_s = float(epoch[2] or EPOCH_S)
            return (int(epoch[1]) - 1) * float(epoch[3] or length_s) + stop * length_s
        if not (found := _CLOCK.fullmatch(text)):
            return float(text)
        since_s = 3600 * int(found[3]) + 60 * int(found[4]) + float(found[5])
        if found[1]:
            return since_s
        day = parse_date(found[2], []) if found[2] else None
        moment = datetime.combine(day or UNKNOWN_DATE, time()) + timedelta(seconds=since_s)
        self.start = self.start or moment
        apart_s = (moment - self.start).total_seconds()
        dated = day and self.start.date() != UNKNOWN_DATE
        return apart_s if dated else (apart_s + DAY_S / 4) % DAY_S - DAY_S / 4


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    clock, marks, open_ended = _Clock(), list[Annotation](), False
    for number, line in file.filled_lines():
        cells = _cells(line)
        if line[0] == "#" or fold(cells[0]) == "class":
            continue
        try:
            if cells[0] in _ABOUT:
                if cells[0] == "start_hms" and _CLOCK.fullmatch(cells[1]):
                    clock.seconds(cells[1])
                continue
            begin, stop = cells[3:5] if len(cells) > 4 else cells[1:][-2:]
            onset_s = clock.seconds(begin)
            if stop.startswith("+"):
                duration_s = float(stop)
            elif stop in ("...", "-"):
                duration_s = None
            else:
                duration_s = clock.seconds(begin if stop == "." else stop, stop=True) - onset_s
            if not (math.isfinite(onset_s) and 0 <= (duration_s or 0) < math.inf):
                raise ValueError
        except (ValueError, IndexError) as error:
            raise misfit(number, line, "a Luna annotation with a start and a later stop") from error
        if open_ended:
            marks[-1] = marks[-1]._replace(duration_s=max(0.0, onset_s - marks[-1].onset_s))
        open_ended = duration_s is None
        marks.append(
            Annotation(round(onset_s, 6), duration_s and round(duration_s, 6), _label(cells))
        )
    return scoring_of(marks, clock.start, reading)


def _label(cells: list[str]) -> str:
    """The class, unless the instance says more, as in "apnea obstructive" or "SleepStage N2"."""
    name, instance = cells[0], cells[1] if len(cells) > 3 else ""
    if event_kind(name):
        fuller = (
            each
            for each in (f"{name} {instance}", instance)
            if event_kind(each) is event_kind(name)
        )
        return next((each for each in fuller if event_cause(each)), name)
    general = fold(name) in ("sleepstage", "stage", "ss", "resp", "respiratory", "event")
    return instance if general and instance.strip(".") else name


EXPORT = Export("Luna annotations", _recognises, scoring=_scoring)
