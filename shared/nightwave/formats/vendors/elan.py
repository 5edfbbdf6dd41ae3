"""Elan's .hyp hypnograms: four lines of header, then a number for each `time_base` seconds."""

import re

from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files.messages import quoted
from nightwave.formats.files.reading import Reading
from nightwave.formats.scoring.labels import integer_of
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.vendors.export import Export, TextFile, misfit

_STAGES = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "N3", 5: "R", -1: "?", -2: "?"}
_TIME_BASE = re.compile(r"time_base\s+(\d{1,4}(?:[.,]\d*)?)")


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    step_s, marks, announced = 0.0, list[Annotation](), None
    for number, line in file.filled_lines():
        if found := _TIME_BASE.fullmatch(line):
            step_s = float(found[1].replace(",", "."))
        elif line.startswith("epoch_nb"):
            announced = line.split()[-1]
        elif (code := integer_of(line)) in _STAGES and code is not None and step_s:
            marks.append(Annotation(len(marks) * step_s, step_s, _STAGES[code]))
        elif marks or not line[0].isalpha():
            raise misfit(number, line, "one of Elan's stages, -2 to 5")
    if announced not in (None, str(len(marks))):
        reading.warnings.append(
            f"The header announces {quoted(announced)} epochs; {len(marks)} are present."
        )
    return scoring_of(marks, None, reading, only_stages=True)


EXPORT = Export(
    "Elan hypnogram", lambda file: any(map(_TIME_BASE.fullmatch, file.head[:3])), scoring=_scoring
)
