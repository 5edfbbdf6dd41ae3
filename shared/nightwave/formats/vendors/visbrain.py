"""Visbrain's hypnograms.

The newer kind has lines such as "*Duration_sec", and then each stage with the second at which it
ends. The older has a number for each step, which NAME_description.txt explains.
"""

import math
import re
from pathlib import Path

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files.messages import listed
from nightwave.formats.files.reading import Reading
from nightwave.formats.scoring.labels import integer_of, is_stage_word
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.vendors.export import Export, TextFile, misfit
from nightwave.sleep.hypnogram import EPOCH_S

_STARRED = re.compile(r'"?\*(duration_sec|datafile)\b', re.IGNORECASE)


def _description(file: TextFile) -> Path:
    return file.original.with_name(f"{file.path.stem}_description.txt")


def _is_starred(file: TextFile) -> bool:
    return any(map(_STARRED.match, file.head[:10]))


def _is_described(file: TextFile) -> bool:
    if integer_of(file.head[-1] or file.head[0]) is None or not _description(file).is_file():
        return False
    sidecar = TextFile(_description(file), _description(file))
    return any(_pair(line)[0] == "time" for line in sidecar.head)


def _pair(line: str) -> tuple[str, float]:
    """A line's name and its number, or NaN."""
    found = re.fullmatch(r'"?(.*?)"?[\t;, ]+"?(-?\d+(?:[.,]\d*)?(?:[eE][+-]?\d\d?)?)"?', line[:200])
    return (found[1], float(found[2].replace(",", "."))) if found else (line, math.nan)


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    marks = _runs(file, reading) if _is_starred(file) else _steps(file)
    return scoring_of(marks, None, reading, only_stages=True)


def _runs(file: TextFile, reading: Reading) -> list[Annotation]:
    marks, onset_s, stated_s = list[Annotation](), 0.0, math.nan
    for number, line in file.filled_lines():
        stage, end_s = _pair(line)
        if line.lstrip('"').startswith("*"):
            stated_s = end_s if fold(stage) == "durationsec" else stated_s
        elif end_s >= onset_s:
            marks.append(Annotation(onset_s, end_s - onset_s, stage))
            onset_s = end_s
        elif marks or is_stage_word(line.split()[0]):
            raise misfit(number, line, "a stage and the second, after the last, at which it ends")
    if abs(stated_s - onset_s) > EPOCH_S:
        reading.warnings.append(
            f"The stages end at {onset_s:g} s, and the recording at {stated_s:g} s."
        )
    return [mark for mark in marks if mark.duration_s]


def _steps(file: TextFile) -> list[Annotation]:
    sidecar = _description(file)
    pairs = dict(_pair(line) for _, line in TextFile(sidecar, sidecar).filled_lines())
    step_s = pairs.pop("time", math.nan)
    if not step_s > 0:
        raise InputError(f"{sidecar.name} does not give the time that each row lasts")
    stages = {code: "?" if name == "Nde" else name for name, code in pairs.items()}
    codes = [code for _, line in file.filled_lines() if (code := integer_of(line)) is not None]
    if unknown := set(codes) - stages.keys():
        raise InputError(
            f"{sidecar.name} does not explain the numbers {listed(sorted(unknown), 8)}"
        )
    return [Annotation(i * step_s, step_s, stages[code]) for i, code in enumerate(codes)]


EXPORT = Export(
    "Visbrain hypnogram",
    lambda file: _is_starred(file) or _is_described(file),
    scoring=_scoring,
)
