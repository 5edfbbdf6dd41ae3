"""Tables for callers that know which columns they want: manifests, cohorts and the like."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold, match_name, without_brackets
from nightwave.formats.channels.source import Floats
from nightwave.formats.files.messages import about, counted, listed, quoted
from nightwave.formats.files.text import USUAL_CODE_PAGE, encoding_of, guessed
from nightwave.formats.tables.numbers import Cells
from nightwave.formats.tables.sheet import Sheet, read_sheet

_SPACES = re.compile(r"[^\S\n\t]+")
_UNSEEN = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "mean", "average")


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of trimmed text, without titles, units row, comments or empty rows."""

    _sheet: Sheet
    _path: Path

    @property
    def names(self) -> tuple[str, ...]:
        return self._sheet.names

    @property
    def lines(self) -> NDArray[np.int64]:
        """The line of the file on which each row ends, for messages."""
        return self._sheet.lines

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._sheet.warnings

    def __len__(self) -> int:
        return len(self._sheet)

    def find(self, *names: str) -> str | None:
        """Look for a column, whatever its case, spacing or unit.

        Args:
            *names: What it may be called.

        Returns:
            The table's own name for the first of `names` that it has, or None.
        """
        return next(filter(None, (match_name(name, list(self.names)) for name in names)), None)

    def text(self, name: str) -> list[str]:
        """Read a column as text.

        Args:
            name: The column.

        Returns:
            Its cells.

        Raises:
            InputError: There is no such column.
        """
        with about(self._path):
            return self._sheet.text(self._named(name))

    def numbers(self, name: str) -> Floats:
        """Read a column as numbers.

        Args:
            name: The column.

        Returns:
            Its numbers, with NaN for an empty cell, "n/a" and the like.

        Raises:
            InputError: There is no such column, a cell holds other text, or a comma could mark
                decimals or thousands.
        """
        with about(self._path):
            name = self._named(name)
            parsed = self._sheet.numbers(name)
            if parsed.unreadable:
                raise InputError(f"{self._sheet.place(name, parsed.unreadable[0])} is not a number")
            if parsed.doubtful:
                raise InputError(
                    f"the comma of {quoted(parsed.doubtful)} in column {quoted(name)} could mark "
                    "decimals or thousands; save the numbers without thousands separators"
                )
        return parsed.values

    def rows(self) -> list[dict[str, str]]:
        """Read the whole table as text.

        Returns:
            Each row's cells by their column's name.
        """
        columns = map(self._sheet.text, self.names)
        return [dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True)]

    def _named(self, name: str) -> str:
        if found := self.find(name):
            return found
        raise InputError(f"there is no column {quoted(name)}; it has {listed(self.names)}")


def read_table(path: Path | str, *, expect: Collection[str] = ()) -> Table:
    """Read CSV, TSV or xlsx.

    Args:
        path: The file.
        expect: Names of columns, which help to tell the header from titles above it.

    Returns:
        The table. Odd spaces and accents are normalised, so that equal names compare equal.

    Raises:
        InputError: The file is no table, or is too large.
    """
    path = Path(path)
    hoped = {fold(name) for name in expect} - {""}

    def is_name(cell: str) -> bool:
        return len(cell) <= 200 and not hoped.isdisjoint((fold(cell), fold(without_brackets(cell))))

    with about(path):
        sheet = without_total(read_sheet(path, is_name))
        columns = {name: _plain(cells) for name, cells in sheet.columns.items()}
        return Table(replace(sheet, columns=columns, warnings=_warnings(sheet, path)), path)


def _plain(cells: Cells) -> Cells:
    """Text that looks the same made equal: one kind of space, and one way to write an accent."""
    texts = [
        cell
        if cell.isascii() and "  " not in cell
        else unicodedata.normalize("NFC", _SPACES.sub(" ", _UNSEEN.sub("", cell))).strip()
        for cell in cells.tolist()
    ]
    return np.array(texts, cells.dtype)


def _warnings(sheet: Sheet, path: Path) -> tuple[str, ...]:
    """The sheet's, and those that matter only where cells hold names."""
    found = list(sheet.warnings)
    if sheet.separator and encoding_of(path, []) == USUAL_CODE_PAGE:
        found.append(guessed(USUAL_CODE_PAGE))
    for name, cells in sheet.columns.items():
        if len(rows := np.flatnonzero(np.strings.find(cells, "\N{REPLACEMENT CHARACTER}") >= 0)):
            found.append(f"A character is damaged in {sheet.place(name, rows[0])}; type it again.")
    if lines := sheet.commented_rows:
        found.append(
            f"Left out {counted(len(lines), 'row')} beginning like a comment, first on line "
            f"{lines[0]}."
        )
    return tuple(found)


def without_total(sheet: Sheet) -> Sheet:
    """The sheet without a last row that sums up the others."""
    last = [cell for cells in sheet.columns.values() for cell in cells[-1:].tolist() if cell]
    if len(sheet) < 3 or not last or fold(last[0]) not in _TOTALS:
        return sheet
    note = f"The last row, {quoted(last[0])}, was taken as a summary and left out."
    return replace(sheet.where(sheet.lines < sheet.lines[-1]), warnings=(*sheet.warnings, note))
