"""Named columns of text from CSV, TSV, plain text and xlsx."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats.channels.names import distinct
from nightwave.formats.files import limits
from nightwave.formats.files.messages import quoted
from nightwave.formats.files.text import encoding_of, lines_of
from nightwave.formats.tables.layout import (
    NO_SEPARATOR,
    SPACES,
    Row,
    Test,
    filled_width,
    is_comment,
    layout_of,
    separator_of,
    split,
)
from nightwave.formats.tables.numbers import Cells, Numbers, decimal_mark, parse_numbers

_SAMPLE_ROWS = 600
_CHUNK_ROWS = 500
# Twice what a spreadsheet can hold.
_MOST_EMPTY_ROWS = 2**21
_STRINGS = np.dtypes.StringDType()

NumberedRows = Iterator[tuple[int, Row]]
# Picks the columns worth holding in memory, from their names and the first rows.
Keep = Callable[[list[str], list[Row]], Collection[str]]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's named columns, as text."""

    names: tuple[str, ...]
    # The line of the file on which each row ends.
    lines: NDArray[np.int64]
    warnings: tuple[str, ...]
    # Only those that the caller chose to keep.
    columns: dict[str, Cells]
    units: dict[str, str]
    # The text above the header.
    preamble: tuple[str, ...]
    separator: str
    # Lines that begin like a comment and have as many cells as the header.
    commented_rows: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, name: str) -> list[str]:
        return list(self.columns[name].tolist())

    def numbers(self, name: str) -> Numbers:
        return parse_numbers(self.columns[name], self._usual_mark, self.separator)

    def where(self, chosen: NDArray[np.bool_]) -> "Sheet":
        columns = {name: cells[chosen] for name, cells in self.columns.items()}
        return replace(self, lines=self.lines[chosen], columns=columns)

    def place(self, name: str, row: int) -> str:
        cell = quoted(self.columns[name][row])
        return f"{cell} on line {self.lines[row]} of column {quoted(name)}"

    @cached_property
    def _usual_mark(self) -> str | None:
        marks = {decimal_mark(cells) for cells in self.columns.values()} - {None}
        return marks.pop() if len(marks) == 1 else None


def read_sheet(
    path: Path,
    is_name: Test,
    *,
    is_data: Test = lambda _: False,
    keep: Keep = lambda names, _: names,
    most_rows: int = limits.MAX_CELLS,
) -> Sheet:
    """Read a table. `is_name` knows hoped-for column names, `is_data` words that are values."""
    warnings: list[str] = []
    with _as_table():
        rows, separator = _rows_of(path, is_name, warnings)
        return _assemble(_limited(rows, most_rows), separator, warnings, is_name, is_data, keep)


def headerless_sheet(
    lines: Iterator[str], skipped: int, names: list[str], kept: Collection[str]
) -> Sheet:
    """The rows below the first `skipped` lines, under names that the caller knows."""
    head = list(islice(lines, skipped, skipped + _SAMPLE_ROWS))
    with _as_table():
        separator = separator_of(head) if len(names) > 1 else NO_SEPARATOR
        rows = ((line + skipped, row) for line, row in split(chain(head, lines), separator))
        widest = max((filled_width(row) for _, row in split(head, separator)), default=0)
        if widest != len(names):
            raise InputError(
                f"its rows have {widest} cells, and {len(names)} columns are described"
            )
        indices = {name: index for index, name in enumerate(names) if name in kept}
        numbers, columns = _columns(rows, [], indices, separator, len(names), [])
    return Sheet(tuple(names), numbers, (), columns, {}, (), separator)


@contextmanager
def _as_table() -> Iterator[None]:
    try:
        yield
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}, as after an unclosed quote") from error


def _limited(rows: NumberedRows, most: int) -> NumberedRows:
    yield from islice(rows, most)
    if next(rows, None):
        raise InputError(f"it has more rows than the limit of {most:,}")


def _rows_of(path: Path, is_name: Test, warnings: list[str]) -> tuple[NumberedRows, str]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PK\x03\x04":
        from nightwave.formats.tables.xlsx import sheet_rows

        return sheet_rows(path, is_name, warnings), ""
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError("it is an old or encrypted Excel workbook; save it as .xlsx or CSV")
    lines: Iterator[str] = lines_of(path, encoding_of(path, warnings))
    head = list(islice(lines, _SAMPLE_ROWS))
    if _is_quoted_whole(head):
        head = [_unquoted(line) for line in head]
        lines = map(_unquoted, lines)
    if len(filled := [line for line in head if line.strip()]) == 1 and len(head) < _SAMPLE_ROWS:
        # A list written along one line.
        cells = re.split("[;\t]" if re.search("[;\t]", filled[0]) else "[, ]+", filled[0].strip())
        if len(cells) >= 20 and not any(map(is_name, set(cells))):
            return ((1, [cell]) for cell in cells), NO_SEPARATOR
    separator = separator_of(head)
    if head and re.match('"?sep=', head[0], re.IGNORECASE):
        head[0] = "\n"
    # A stray quote in a comment must not swallow the lines below it.
    head = [line.replace('"', "") if is_comment(line) else line for line in head]
    lines = chain(head, lines)
    if separator == NO_SEPARATOR:
        # This is how a missing value differs from an empty line in a table of one column.
        lines = ("NaN" if line == '""\n' else line for line in lines)
    return split(lines, separator), separator


def _is_quoted_whole(lines: list[str]) -> bool:
    """A spreadsheet that opened a CSV as one column saves each line as one quoted cell."""
    filled = [line.strip() for line in lines if line.strip()]
    return len(filled) > 2 and all(
        re.fullmatch(r'"[^",;]*[,;](?:[^"]|"")*"', line) for line in filled
    )


def _unquoted(line: str) -> str:
    return line.strip().removeprefix('"').removesuffix('"').replace('""', '"') + "\n"


def _sample(
    rows: NumberedRows, is_name: Test, comments: list[tuple[int, Row]]
) -> list[tuple[int, Row]]:
    sample: list[tuple[int, Row]] = []
    commented_header = None
    for line, row in rows:
        limits.check(len(row), limits.MAX_CHANNELS, "columns")
        limits.check(line - len(sample), _MOST_EMPTY_ROWS, "empty rows")
        row = [cell.strip() for cell in row]
        if row and is_comment(row[0]) and not (row[0] == "#" and _all_names(row[1:], is_name)):
            comments.append((line, row))
            # numpy.savetxt writes its header as a comment.
            bare = [row[0].lstrip("#%/ "), *row[1:]]
            if not sample and _all_names(bare, is_name):
                commented_header = line, bare
        elif any(row) and not all(re.fullmatch(r"(:?[-=]{3,}:?)?", cell) for cell in row):
            sample.append((line, row))
            if len(sample) == _SAMPLE_ROWS:
                break
    if commented_header and sample and not any(map(is_name, sample[0][1])):
        sample.insert(0, commented_header)
    elif sample and sample[0][1][0] == "#" and len(sample[0][1]) > len(sample[-1][1]):
        del sample[0][1][0]
    return sample


def _all_names(cells: Row, is_name: Test) -> bool:
    return any(map(is_name, cells)) and not any(re.search(r"[:=]|^\d", cell) for cell in cells)


def _assemble(
    rows: NumberedRows,
    separator: str,
    warnings: list[str],
    is_name: Test,
    is_data: Test,
    keep: Keep,
) -> Sheet:
    comments: list[tuple[int, Row]] = []
    sample = _sample(rows, is_name, comments)
    if not sample:
        raise InputError("it is empty")
    top = [row for _, row in sample]
    layout = layout_of(top, is_name, is_data)
    header = [] if layout.header is None else top[layout.header]
    above = layout.first_data if layout.header is None else layout.header
    preamble = [" ".join(row) for row in [*(row for _, row in comments), *top[:above]]]
    body = sample[layout.first_data :]
    if header and _has_row_names(header, [row for _, row in body]):
        header = ["", *header]

    if separator == SPACES and header:
        _check_spaced(header, body)

    width = max(filled_width(row) for row in [header, *(row for _, row in body)])
    names = distinct([" ".join(cell.split()) for cell in (header + [""] * width)[:width]], "column")
    units = [] if layout.units is None else top[layout.units]
    wanted = set(keep(names, [row for _, row in body]))
    kept = {name: index for index, name in enumerate(names) if name in wanted}
    lines, columns = _columns(chain(body, rows), header, kept, separator, width, comments)
    below = sample[above][0]
    return Sheet(
        tuple(names),
        lines,
        tuple(warnings),
        columns,
        dict(zip(names, units, strict=False)),
        tuple(preamble),
        separator,
        tuple(line for line, row in comments if line > below and len(row) == width > 1),
    )


def _has_row_names(header: Row, body: list[Row]) -> bool:
    """R's write.table numbers the rows and gives that column no header cell."""
    return len(body) > 2 and all(
        filled_width(row) == len(header) + 1 and row[0] == str(number)
        for number, row in enumerate(body, 1)
    )


def _check_spaced(header: Row, body: list[tuple[int, Row]]) -> None:
    """Between spaces an empty cell leaves no trace, and the cells after it would shift."""
    odd = [line for line, row in body if len(row) != len(header)]
    if len(odd) > 1 + 0.02 * len(body):
        raise InputError(
            f"only spaces separate its cells, and line {odd[0]} does not have the header's "
            f"{len(header)}; save it with commas or tabs"
        )


def _columns(
    rows: Iterable[tuple[int, Row]],
    header: Row,
    kept: dict[str, int],
    separator: str,
    width: int,
    comments: list[tuple[int, Row]],
) -> tuple[NDArray[np.int64], dict[str, Cells]]:
    lines = [np.empty(0, np.int64)]
    parts: dict[str, list[Cells]] = {name: [np.empty(0, _STRINGS)] for name in kept}
    count = empty = 0
    rows = iter(rows)
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        count += len(chunk)
        limits.check(count * max(2, len(kept)), limits.MAX_CELLS, "cells")
        filled = [(line, row) for line, row in chunk if "".join(row).strip() and row != header]
        empty += len(chunk) - len(filled)
        limits.check(empty, _MOST_EMPTY_ROWS, "empty rows")
        numbers, cells = [], []
        for line, row in filled:
            if row[0][:1] in "#`/%" and is_comment(row[0]):
                if len(comments) < _SAMPLE_ROWS:
                    comments.append((line, row))
                continue
            if len(row) > len(header) > 0 and separator == ",":
                _check_split_number(line, row, len(header))
            numbers.append(line)
            cells.append(row if len(row) >= width else row + [""] * (width - len(row)))
        lines.append(np.array(numbers, np.int64))
        for name, index in kept.items():
            texts = [row[index].strip() for row in cells]
            if separator and "".join(texts).count("\n") > 2:
                _check_unclosed_quote(texts, numbers, separator)
            parts[name].append(np.array(texts, _STRINGS))
    return np.concatenate(lines), {name: np.concatenate(parts.pop(name)) for name in kept}


def _check_split_number(line: int, row: Row, width: int) -> None:
    if any(cell.strip() for cell in row[width:]) and re.search(
        r"(^|,)-?\d+,\d+(\.\d+)?(,|$)", ",".join(row)
    ):
        raise InputError(
            f"line {line} has {len(row)} cells under a header of {width}; if its numbers hold "
            "commas, save it with semicolons between the cells"
        )


def _check_unclosed_quote(texts: list[str], lines: list[int], separator: str) -> None:
    """A remark may run over a few lines; a cell made of whole rows has lost its closing quote."""
    for text, line in zip(texts, lines, strict=True):
        inner = text.split("\n")[1:]
        if len(inner) > 2 and all(separator in each for each in inner[:-1]):
            raise InputError(f"a quote opened near line {line - len(inner)} is never closed")
