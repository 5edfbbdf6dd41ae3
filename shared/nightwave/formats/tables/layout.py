"""Finding the table in a file: its separator, and the header among titles and units."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from nightwave.formats.tables.numbers import is_missing, is_number

Row = list[str]
Test = Callable[[str], bool]

SPACES = " "
# One cell a line.
NO_SEPARATOR = "\x1f"
_UNIT = re.compile(
    r"|[-\N{EN DASH}/1%]|\[.*\]|\(.*\)|[mµμunk]?(s|v|m|pa|ohm|g|hz)|secs?|seconds?|msec|min|h|cm"
    r"|a\.?u\.?|n\.?u\.?|adc|counts?|l/(s|min)|cmh2o|mbar|mmhg|bpm|1/min|years?|units?|text|none"
    r"|kg/m[2²]|events/h|/h|(hh?:)?mm:ss\S*|hh:mm",
    re.IGNORECASE,
)
_DATE_OR_TIME = re.compile(r"\d{1,4}[-/.:]\d{1,2}\b.*")
_DATA_RUN = 10


class Layout(NamedTuple):
    """Where a table's header, units and data stand."""

    # Positions among the rows that are not empty.
    header: int | None
    units: int | None
    first_data: int


def is_comment(line: str) -> bool:
    """A remark or a code fence, but not a spreadsheet's #N/A or a record number such as #1042."""
    return line.startswith(("#", "```", "//", "% ")) and not re.match(
        r"#(N/A|NV|NAME\?|[A-Z/0]+!|#{3,}|[A-Z]{0,4}-?\d[\w-]*([,;\t|]|$))", line
    )


def split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Each row with the number of its line; cells are not yet trimmed."""
    if separator == SPACES:
        # A unit in brackets stays with its column's name.
        lines = (re.sub(r" (?=[(\[]\D)", "", " ".join(line.split())) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, row) for row in reader)


def separator_of(lines: list[str]) -> str:
    """The separator of cells in these first lines of a table."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;]*\n?', lines[0], re.IGNORECASE)):
        return declared[1] if declared[1] != '"' else ","
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    # The end of the sample is past any title.
    body = lines[-max(1, min(100, (len(lines) + 1) // 2)) :]
    usual = [
        mark
        for mark in "\t;|,"
        if sum(len(row) > 1 for _, row in split(body, mark)) > 0.6 * len(body)
    ]
    if usual:
        mark = next((mark for mark in usual if not _is_inside_cells(mark, usual, lines)), usual[0])
        return NO_SEPARATOR if mark == "," and _is_one_column(lines, body) else mark
    # Spaces also stand inside one cell, as in "Stage 2" or "1 020".
    firsts = [line.split()[0] for line in body if len(line.split()) > 1]
    if sum(map(_is_value, firsts)) > 0.6 * len(body) and not all(
        is_number(line.strip()) and not line.strip()[-1].isalpha() for line in lines[1:]
    ):
        return SPACES
    # Rows may leave out their empty last cells, so the header has the last word.
    if lines and not any(re.search("[\t;,]", line) for line in body):
        return next((mark for mark in "\t;," if mark in lines[0]), NO_SEPARATOR)
    return next((mark for mark in "\t;," if any(mark in line for line in body)), NO_SEPARATOR)


def _is_inside_cells(mark: str, marks: list[str], lines: list[str]) -> bool:
    """Whether only the data has this mark, as in "0,Wake|0", under a header that has another."""
    first = next(index for index, line in enumerate(lines) if mark in line)
    return (
        first > 0
        and bool(re.search(r"\d", lines[first]))
        and any(0 < lines[first - 1].count(other) == lines[first].count(other) for other in marks)
    )


def _is_one_column(lines: list[str], body: list[str]) -> bool:
    """Whether "0,25" is one number with a decimal comma rather than two cells."""
    number = re.compile(r"\s*-?\d+(,\d+([eE][+-]?\d+)?)?\s*")
    if not all(number.fullmatch(line) for line in body):
        return False
    if above := [line for line in lines[:50] if not number.fullmatch(line)]:
        return not any("," in line.rstrip(", \n") for line in above[-3:])
    firsts = [line.split(",")[0] for line in body]
    return len(set(firsts)) < len(firsts)


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_DATE_OR_TIME.fullmatch(cell))


def filled_width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def layout_of(rows: list[Row], is_name: Test, is_data: Test) -> Layout:
    """Find the header. `is_name` knows hoped-for column names, `is_data` words that are values."""
    if len(rows[0]) > 1 and rows[0] == ["", *map(str, range(len(rows[0]) - 1))]:
        # pandas numbers the columns that have no names.
        return Layout(None, None, 1)
    width = Counter(map(filled_width, rows[len(rows) // 2 :])).most_common(1)[0][0]
    repeats = Counter((column, cell) for row in rows for column, cell in enumerate(row[:50]))

    def is_wordy(row: Row) -> bool:
        return not any(
            cell
            and not is_name(cell)
            and (_is_value(cell) or is_missing(cell) or is_data(cell) or repeats[column, cell] > 3)
            for column, cell in enumerate(row[:50])
        )

    top = rows[:300]
    wordy = [is_wordy(row) for row in top]
    known = [sum(map(is_name, filter(None, row[:200]))) for row in top]
    full = [not wordy[i] and filled_width(row) >= min(2, width) for i, row in enumerate(top)]
    data = next((i for i in range(len(top)) if all(full[i : i + _DATA_RUN])), None)

    def may_be_header(i: int) -> bool:
        if not wordy[i] or (i and not known[i] and _is_units(top[i]) and wordy[i - 1]):
            return False
        wide = sum(map(bool, top[i])) >= 2 or filled_width(top[i]) >= width
        return bool(known[i]) or (wide and (data is None or i < data))

    def merit(i: int) -> tuple[bool, int, int, int]:
        # Of equals, the one nearest the numbers; in a table of words, the first.
        filled = sum(map(bool, top[i]))
        return filled >= min(2, width), known[i], filled, -i if data is None else i

    header = max(filter(may_be_header, range(len(top))), key=merit, default=None)
    if header is None:
        # A header may hold a number, as in "time,1".
        header = next((i for i in range(min(len(top), (data or 0) + 1)) if known[i]), None)
    if header is None:
        return Layout(None, None, next((i for i, each in enumerate(full) if each), 0))
    # A header that comes again, in joined files, counts where it first stood.
    header = top.index(top[header])
    if header + 1 < len(rows) and _is_units(rows[header + 1]):
        below = rows[header + 1]
        if not any(
            cell not in ("", "-") and (is_data(cell) or is_number(cell) or repeats[i, cell] > 3)
            for i, cell in enumerate(below)
        ):
            return Layout(header, header + 1, header + 2)
    return Layout(header, None, header + 1)


def _is_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row)
