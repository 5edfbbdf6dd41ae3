"""The rows of an Excel workbook, as the text that its CSV would hold."""

import warnings as python_warnings
from collections.abc import Generator, Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from nightwave.formats.files import limits
from nightwave.formats.files.archive import open_zip
from nightwave.formats.files.messages import parsing, quoted
from nightwave.formats.tables.layout import Row, Test


def sheet_rows(path: Path, is_name: Test, warnings: list[str]) -> Generator[tuple[int, Row]]:
    """From the sheet whose top has most of the hoped-for names, else the first with anything."""
    with open_zip(path, limits.MAX_WORKBOOK_BYTES):
        pass
    with parsing("Excel workbook"), path.open("rb") as file:
        with python_warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        merits = {}
        for sheet in book.worksheets[:100]:
            top = [row for row in islice(_rows(sheet), 100) if any(row)]
            if top:
                merits[sheet] = max(sum(map(is_name, filter(None, row))) for row in top)
        if not merits:
            return
        best = max(merits, key=merits.__getitem__)
        if len(merits) > 1:
            warnings.append(f"Of {len(merits)} sheets, {quoted(best.title)} was read.")
        yield from enumerate(_rows(best), 1)


def _rows(sheet: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    for values in sheet.iter_rows(values_only=True):
        # Formatting alone can stretch a row to the sheet's last column.
        beyond = values[limits.MAX_CHANNELS :]
        if beyond.count(None) < len(beyond):
            limits.check(len(values), limits.MAX_CHANNELS, "columns")
        yield [_text(value) for value in values[: limits.MAX_CHANNELS]]


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
