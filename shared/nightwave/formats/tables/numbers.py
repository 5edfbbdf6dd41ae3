"""Columns of numbers, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from nightwave.formats.channels.source import Floats

# A column of text, in numpy's compact StringDType.
Cells = np.ndarray[Any, Any]

_MISSING = re.compile(
    r"|[-\N{EN DASH}\N{EM DASH}.?]+|[+-]?(nan|inf|infinity|∞)|n/?a|n\.a\.|nat|null|none|missing"
    r"|<na>|#[\w/]+[!?]?|#+",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[+-])? ?"
    r"(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)(?P<exponent>[eE][+-]?\d+)?"
    r"(?P<minus>-)?(?(open)\)) ?(?P<unit>[^\W\d_][\w/]{0,11}\.?|%|°\w?)?"
)
_PLAIN = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{ZERO WIDTH SPACE}": None,
    }
)
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{2}})*(?:[{mark}]\d{{3}})+") for mark in ".,"
}
_CHUNK = 8192


class Numbers(NamedTuple):
    """A column as numbers, with what could not be read in it."""

    values: Floats
    # Rows whose text is neither a number nor a usual way to say "missing".
    unreadable: list[int]
    # Typed beside the numbers, as in "30 s".
    unit: str
    # A cell such as "1,234" where nothing in the table tells what its comma means.
    doubtful: str | None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > 60:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    # Spreadsheets keep a number as text with a leading apostrophe or ="...".
    return _NUMBER.fullmatch(cell.strip("'=\" "))


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def _sampled_digits(cells: Cells) -> list[str]:
    some = [*cells[:200].tolist(), *cells[200 :: max(1, len(cells) // 499)].tolist()]
    return [found["digits"] for found in map(_match, some) if found]


def decimal_mark(cells: Cells) -> str | None:
    """The mark that a column proves to be its decimal one, if it does."""
    digits = _sampled_digits(cells)
    votes: Counter[str] = Counter()
    for text in digits:
        marks = re.findall("[.,]", text)
        if len(set(marks)) == 2 or (len(marks) == 1 and not _GROUPED[marks[0]].fullmatch(text)):
            votes[marks[-1]] += 1
        elif len(marks) > 1 and _GROUPED[marks[0]].fullmatch(text):
            votes[_other(marks[0])] += 1
    if votes:
        return votes.most_common(1)[0][0]
    # "990" beside "1.020": a format that wrote three decimals would have written "990.000".
    marked = [text for text in digits if re.search("[.,]", text)]
    if marked and any(len(text) == 3 and text.isdigit() for text in digits):
        found = re.findall("[.,]", marked[0])[0]
        if found == "," or any(text.endswith("0") for text in marked):
            return _other(found)
    return None


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def parse_numbers(cells: Cells, usual_mark: str | None = None, separator: str = "") -> Numbers:
    """Parse a column. `usual_mark` is the table's decimal mark, for one that proves none."""
    mark, doubtful = decimal_mark(cells), None
    if mark is None:
        doubtful = next((text for text in _sampled_digits(cells) if "," in text), None)
        mark = usual_mark or ("," if doubtful and separator != "," else ".")
        # A point is a decimal point unless its own column says otherwise.
        mark = mark if doubtful else "."
        doubtful = None if usual_mark else doubtful
    values = np.empty(len(cells))
    unreadable: list[int] = []
    units: dict[int, str] = {}
    for begin in range(0, len(cells), _CHUNK):
        chunk = cells[begin : begin + _CHUNK]
        if (quick := _plain_numbers(chunk, mark)) is not None:
            values[begin : begin + _CHUNK] = quick
            continue
        for row, cell in enumerate(chunk.tolist(), begin):
            values[row], unit = _one_number(cell, mark)
            if unit:
                units[row] = unit
            elif math.isnan(values[row]) and not is_missing(cell):
                unreadable.append(row)
    unit = Counter(units.values()).most_common(1)[0][0] if units else ""
    # "2 min" among seconds is not 2.
    strays = [row for row, own in units.items() if own != unit]
    values[strays] = np.nan
    values[np.isinf(values)] = np.nan
    return Numbers(values, sorted(unreadable + strays), unit, doubtful)


def _plain_numbers(chunk: Cells, mark: str) -> Floats | None:
    if mark == ",":
        if (np.strings.find(chunk, ".") >= 0).any():
            return None
        chunk = np.strings.replace(chunk, ",", ".")
    try:
        with np.errstate(over="ignore"):
            return chunk.astype(np.float64)
    except ValueError:
        return None


def _one_number(cell: str, mark: str) -> tuple[float, str]:
    found = _match(cell) if cell else None
    if not found:
        return math.nan, ""
    digits, other = re.sub("[ ']", "", found["digits"]), _other(mark)
    whole = digits.partition(mark)[0]
    if other in whole:
        if _GROUPED[other].fullmatch(whole):
            digits = digits.replace(other, "")
        else:
            digits = digits.replace(other, ".")
    try:
        value = float(digits.replace(mark, ".") + (found["exponent"] or ""))
    except ValueError:
        return math.nan, ""
    negative = found["open"] or found["minus"] or found["sign"] == "-"
    return -value if negative else value, (found["unit"] or "").casefold()
