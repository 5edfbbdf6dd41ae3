"""Biopac AcqKnowledge's text export.

Its header has "0.5 msec/sample", "2 channels", a name and a unit for each channel, and usually a
line of column titles and one with each column's count of samples.
"""

import re
from contextlib import closing
from dataclasses import replace
from itertools import islice, pairwise

from nightwave.errors import InputError
from nightwave.formats.channels.names import distinct
from nightwave.formats.channels.source import Source
from nightwave.formats.files.reading import Reading
from nightwave.formats.tables.times import name_and_unit, parse_moment
from nightwave.formats.vendors.export import (
    Export,
    TextFile,
    described_sheet,
    described_source,
    misfit,
)

_STEP = re.compile(r'"?(\d*[.,]?\d+(?:e-?\d\d?)?) ?(\w+)/sample\b', re.IGNORECASE)
_CHANNELS = re.compile(r'"?(\d{1,3}) channels?"?', re.IGNORECASE)
_COUNT = re.compile(r"(\d{1,12})(?: samples)?")


def _step_line(file: TextFile) -> int | None:
    pairs = enumerate(pairwise(file.head[:12]))
    return next((i for i, (a, b) in pairs if _STEP.match(a) and _CHANNELS.fullmatch(b)), None)


def _source(file: TextFile, reading: Reading) -> Source:
    at = _step_line(file) or 0
    step, count = _STEP.findall(file.head[at])[0], int(_CHANNELS.findall(file.head[at + 1])[0])
    step_s = float(step[0].replace(",", ".")) * (name_and_unit(step[1])[1] or 0)
    if not step_s:
        raise misfit(at + 1, file.head[at], "a time between samples")
    skipped = at + 2 + 2 * count
    with closing(file.lines()) as lines:
        top = [line.strip("\r\n") for line in islice(lines, skipped + 3)]
    if len(top) <= skipped:
        raise InputError(f"it announces {count} channels and ends before their samples")
    names = [line.strip('",;\t ') for line in top[at + 2 : skipped : 2]]
    titles, announced = _cells(top[skipped]), None
    if any(title.upper().startswith("CH") for title in titles):
        skipped += 1
        counts = [_COUNT.fullmatch(cell) for cell in _cells("".join(top[skipped : skipped + 1]))]
        if len(counts) == count and all(counts):
            announced = max(int(found[1]) for found in counts if found)
            skipped += 1
        timed = len(titles) > count
    else:
        timed, titles = len(_cells(top[skipped])) > count, []
    names = distinct(["time"] * timed + names, "column")
    table = described_sheet(file, skipped, names, reading)
    if announced not in (None, len(table)):
        reading.warnings.append(
            f"The header announces {announced} samples; the {len(table)} present were read."
        )
    # The header's step is exact, and the column of times is rounded.
    columns = {name: cells for name, cells in table.columns.items() if name in names[timed:]}
    table = replace(table, names=tuple(names[timed:]), columns=columns)
    source = described_source(table, round(1 / step_s, 9), reading)
    codes = dict(zip(names, titles, strict=False))
    source.channels = [
        replace(each, other_names=(codes.get(each.label, ""),)) for each in source.channels
    ]
    for line in file.head[:at]:
        if line.startswith("Recording on:"):
            source.start = parse_moment(line.partition(":")[2], reading.warnings)
    return source


def _cells(line: str) -> list[str]:
    """The cells that hold anything. Beside tabs or semicolons, a comma is a decimal mark."""
    cells = re.split("[\t;]" if re.search("[\t;]", line) else ",", line)
    return [text for cell in cells if (text := cell.strip('" '))]


EXPORT = Export("Biopac text export", lambda file: _step_line(file) is not None, source=_source)
