"""Sleep from Apple Health: its own export.xml, or a table that a converter made of it.

Each record has a start, an end and a value. "In bed" lies over the stages, and often comes from the
phone while they come from the watch.
"""

import re
from contextlib import closing
from datetime import timedelta
from html import unescape

import numpy as np

from nightwave.errors import InputError, Option
from nightwave.formats.channels.names import fold, match_name
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files import limits
from nightwave.formats.files.days import joined
from nightwave.formats.files.messages import listed, quoted
from nightwave.formats.files.reading import Reading, Span
from nightwave.formats.scoring.labels import integer_of
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.sheet import Sheet
from nightwave.formats.vendors.export import Export, TextFile, interval_marks, misfit

_STAGES = {
    "inbed": "In bed",
    "awake": "Awake",
    "core": "Core",
    "deep": "Deep",
    "rem": "REM",
    "unspecified": "Asleep",
    "": "Asleep",
}
# HealthKit's own numbers, which some converters keep.
_NUMBERED = ("In bed", "Asleep", "Awake", "Core", "Deep", "REM")
_PREFIX = re.compile("^(hkcategoryvaluesleepanalysis)?(asleep)?")
_OWN_WORDS = re.compile(r"sleepanalysis|^(inbed|asleep(core|deep|rem|unspecified))$")
_TIMES = (("startDate", "endDate"), ("start", "end"), ("start time", "end time"))


def _is_xml(file: TextFile) -> bool:
    return any(re.search("<!DOCTYPE HealthData|<HealthData", line) for line in file.head[:5])


def _time_names(file: TextFile) -> tuple[str, str] | None:
    return next((pair for pair in _TIMES if file.has_columns(*pair, "value")), None)


def _recognises(file: TextFile) -> bool:
    if _is_xml(file) or file.has_columns("sourceName", "startDate", "endDate", "value"):
        return True
    own = (_OWN_WORDS.search(cell) for cells in file.head_cells for cell in cells)
    return _time_names(file) is not None and any(own)


def _xml_sheet(file: TextFile) -> Sheet:
    """The sleep records, found line by line, since there can be gigabytes of others."""
    names = ("startDate", "endDate", "value", "sourceName")
    rows = {}
    with closing(file.lines()) as lines:
        for number, line in enumerate(lines, 1):
            if '"HKCategoryTypeIdentifierSleepAnalysis"' in line:
                if line.count("<Record") > 1:
                    raise misfit(number, line, "one record, as Apple Health writes them")
                attributes = dict(re.findall(r' (\w{1,40})="([^"]*)"', line))
                rows[number] = [unescape(attributes.get(name, "")) for name in names]
                limits.check(len(rows), limits.MAX_ANNOTATIONS, "sleep records")
    columns = {
        name: np.array([row[i] for row in rows.values()], "T") for i, name in enumerate(names)
    }
    return Sheet(names, np.array(list(rows), np.int64), (), columns, {}, (), "")


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    start, end = _time_names(file) or _TIMES[0]
    table = _xml_sheet(file) if _is_xml(file) else file.sheet(reading, start, end, "value")
    numbered = False
    if kind := match_name("type", list(table.names)):
        table = table.where(
            np.array(
                ["sleepanalysis" in fold(x) or fold(x) == "sleep" for x in table.text(kind)], bool
            )
        )
        numbered = True
    if not len(table):
        raise InputError("it is from Apple Health, and holds no sleep records")
    labels = [_label(value, numbered) for value in table.text("value")]
    source = next(
        filter(
            None, (match_name(n, list(table.names)) for n in ("sourceName", "source", "sources"))
        ),
        None,
    )
    sources = table.text(source) if source else [""] * len(table)
    marks, origin = interval_marks(
        table, start, end, [f"{a}\n{b}" for a, b in zip(labels, sources, strict=True)], reading
    )
    records = [
        (m._replace(text=m.text.partition("\n")[0]), m.text.partition("\n")[2]) for m in marks
    ]
    asleep = [(mark, by) for mark, by in records if mark.text != "In bed"]
    if not asleep:
        raise InputError("it holds only the time in bed, and no sleep stages")
    nights = joined((_span(mark) for mark, _ in asleep), 0)
    night = nights[reading.choose_night(nights, origin)]
    own = _one_source(
        [(m, by) for m, by in asleep if night.begin_s <= m.onset_s < night.end_s], reading
    )
    in_bed = [
        span
        for m, _ in records
        if m.text == "In bed"
        and (span := _span(m)).begin_s < night.end_s
        and span.end_s > night.begin_s
    ]
    own += _unstaged_ends(own, in_bed, reading)
    zero_s = min(mark.onset_s for mark in own)
    own = [mark._replace(onset_s=mark.onset_s - zero_s) for mark in own]
    return scoring_of(
        own, origin + timedelta(seconds=zero_s), reading, only_stages=True, one_night=True
    )


def _label(value: str, numbered: bool) -> str:
    number = integer_of(value)
    if numbered and number is not None and 0 <= number < len(_NUMBERED):
        return _NUMBERED[number]
    return _STAGES.get(_PREFIX.sub("", fold(value)), value) if value else "?"


def _span(mark: Annotation) -> Span:
    return Span(mark.onset_s, mark.onset_s + (mark.duration_s or 0))


def _one_source(records: list[tuple[Annotation, str]], reading: Reading) -> list[Annotation]:
    """The records of the one device or app that staged this night."""
    sources = list(dict.fromkeys(by for _, by in records))
    staging = list(
        dict.fromkeys(by for mark, by in records if mark.text not in ("Asleep", "Awake"))
    )
    chosen = [match_name(reading.subject, sources)] if reading.subject else staging or sources
    if len(chosen) > 1 or chosen[0] is None:
        raise InputError(
            f"this night was scored by {listed(sources, 8)}; choose one with ",
            Option("subject", choices=tuple(sources)),
        )
    if others := [by for by in sources if by != chosen[0]]:
        reading.warnings.append(
            f"The stages are those of {quoted(chosen[0])}; {listed(others, 8)} was left out."
        )
    return [mark for mark, by in records if by == chosen[0]]


def _unstaged_ends(
    staged: list[Annotation], in_bed: list[Span], reading: Reading
) -> list[Annotation]:
    """The time in bed before the first stage and after the last, of which nothing more is known."""
    first_s, last_s = min(_span(m).begin_s for m in staged), max(_span(m).end_s for m in staged)
    begin_s = min([first_s, *(span.begin_s for span in in_bed)])
    end_s = max([last_s, *(span.end_s for span in in_bed)])
    ends = [Annotation(a, b - a, "?") for a, b in ((begin_s, first_s), (last_s, end_s)) if b > a]
    if ends:
        minutes = (end_s - begin_s - last_s + first_s) / 60
        reading.warnings.append(f"{minutes:.3g} min in bed have no stage, and are unscored.")
    return ends


EXPORT = Export("Apple Health sleep", _recognises, scoring=_scoring)
