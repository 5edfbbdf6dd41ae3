"""Android Health Connect's sleep stages, saved as a table of start, end and stage.

Apps that export them use ordinary column names, so the signature is in the numbers: light sleep is
4, and 2 (asleep, of no stage) does not occur beside it. Every other coding with a 5 or a 6 has N2
or light sleep at 2 or 3.
"""

import re
from collections import Counter
from dataclasses import replace

from nightwave.errors import InputError, Message, Option
from nightwave.formats.files.reading import Reading
from nightwave.formats.scoring.labels import integer_of
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.vendors.export import (
    Export,
    TextFile,
    interval_marks,
)

_LAYOUTS = (
    ("start_time", "end_time", "stage"),
    ("start_time", "end_time", "stage_type"),
    ("stage_start_time", "stage_end_time", "stage_type"),
    ("start", "end", "stage"),
)
_DATED = re.compile(r"\d{4}-\d\d-\d\d|\b\d{13}\b")


def _layout(file: TextFile) -> tuple[str, str, str] | None:
    return next((names for names in _LAYOUTS if file.has_columns(*names)), None)


def _recognises(file: TextFile) -> bool:
    names = _layout(file)
    if names is None or not any(map(_DATED.search, file.head)):
        return False
    try:
        codes = Counter(map(integer_of, file.sheet(Reading(), *names).text(names[2])))
    except InputError:
        return False
    usual = codes[4] > codes[3] and codes[5] + codes[6] > 0
    return usual and codes.keys() <= {0, 1, 3, 4, 5, 6, 7}


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    start, end, stage = _layout(file) or _LAYOUTS[0]
    table = file.sheet(reading, start, end, stage)
    marks, origin = interval_marks(table, start, end, table.text(stage), reading)
    if reading.scheme is None:
        coding = "The stages were read as Health Connect's: 1 wake, 4 light, 5 deep, 6 REM ("
        reading.warnings.append(Message(coding, Option("scheme"), " changes it)."))
    coded = replace(reading, scheme=reading.scheme or "health-connect")
    return scoring_of(marks, origin, coded, only_stages=True)


EXPORT = Export("Health Connect sleep stages", _recognises, scoring=_scoring)
