"""Reading a birth date as people and spreadsheets write it, without guessing."""

import re
from contextlib import suppress
from datetime import date
from typing import Literal

DateOrder = Literal["day_first", "month_first"]

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTH = rf"(?:{'|'.join(name[:3] for name in _MONTHS)})[a-z]*"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
DATE_IN_TEXT = re.compile(
    rf"(?<!\w)(?:\d{{1,4}}(?:[-/]|\. ?)\d{{1,2}}(?:[-/]|\. ?)\d{{1,4}}|\d{{8}}"
    rf"|{_DAY}[-. ]*{_MONTH}[-., ]*\d{{2,4}}|{_MONTH}[-. ]*{_DAY}[-, ]+\d{{2,4}})(?!\w)",
    re.IGNORECASE | re.ASCII,
)
# Spreadsheets give a date a time of day.
_TIME = re.compile(r"[T ]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?(AM|PM|Z|[-+]\d\d:?\d\d)?$", re.IGNORECASE)


def readings(text: str, *, any_century: bool = False) -> dict[date, DateOrder | None]:
    """Every date that the text can mean, each with the order of day and month that it assumes.

    A year of two digits gives none, unless `any_century` asks for both of them.
    """
    text = _TIME.sub("", text.strip())
    if not DATE_IN_TEXT.fullmatch(text):
        return {}
    numbers = re.findall(r"\d+", text)
    forms: list[tuple[str, str, str, DateOrder | None]]
    if word := re.search(_MONTH, text, re.IGNORECASE):
        named = [at for at, name in enumerate(_MONTHS, 1) if name.startswith(word[0].lower())]
        forms = [(numbers[1], str(month), numbers[0], None) for month in named]
    elif len(numbers) == 1:
        forms = [(text[:4], text[4:6], text[6:], None), *_year_last(text[:2], text[2:4], text[4:])]
    elif len(numbers[0]) == 4:
        forms = [(numbers[0], numbers[1], numbers[2], None)]
    else:
        forms = _year_last(*numbers)
    found: dict[date, DateOrder | None] = {}
    for year, month, day, order in forms:
        for full_year in (f"19{year}", f"20{year}") if len(year) == 2 and any_century else (year,):
            with suppress(ValueError):
                if (meant := date(int(full_year), int(month), int(day))).year in range(1900, 2200):
                    # 05/05/1970 is the same date in either order.
                    found[meant] = None if meant in found else order
    return found


def _year_last(first: str, second: str, year: str) -> list[tuple[str, str, str, DateOrder | None]]:
    return [(year, second, first, "day_first"), (year, first, second, "month_first")]
