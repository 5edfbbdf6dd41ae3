"""Columns of time: plain numbers in some unit, clock times, or dates."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone

import numpy as np

from nightwave.errors import InputError
from nightwave.formats.channels.names import fold, without_brackets, words
from nightwave.formats.channels.source import Floats, typical
from nightwave.formats.edf.header import MONTHS
from nightwave.formats.files.days import DAY_S
from nightwave.formats.files.messages import quoted
from nightwave.formats.files.reading import UNKNOWN_DATE
from nightwave.formats.tables.sheet import Sheet

_UNITS_S = {
    word: seconds
    for names, seconds in (
        ("s sec secs second seconds sek sekunden secondes secondi segundos", 1.0),
        ("ms msec millis millisecond milliseconds millisekunden", 1e-3),
        ("us μs usec micros microseconds", 1e-6),
        ("ns nanos nanoseconds", 1e-9),
        ("min mins minute minutes minuten", 60.0),
        ("h hr hrs hour hours stunden", 3600.0),
    )
    for word in names.split()
}
_FORMAT_WORDS = {"in", "utc", "local", "iso", "hh", "mm", "ss", "unix"}
_CLOCK = re.compile(
    r"(?:(?P<date>.{6,30}?)(?:T|,? +|_))?"
    r"(?P<a>\d{1,4}):(?P<b>\d\d?)(?::(?P<c>\d\d?))?(?:[.,:](?P<fraction>\d{1,12}))?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"(^| )(\d\d?)\.(\d\d)\.(\d\d)(?=$|[ ,.])")
_DATE_LAST = re.compile(
    r"(\d\d?:\d\d:[\d.]+ ?(?:[AP]M)?),? (.{6,20}\d{4}|[\d/.-]{8,10})", re.IGNORECASE
)
# The months in which summer time ends, somewhere in the world.
_FALL_BACK_MONTHS = (3, 4, 9, 10, 11)
_EXCEL_ZERO = datetime(1899, 12, 30)


@dataclass(frozen=True)
class Times:
    """Seconds after `origin`, or after the recording's start where there is none; NaN if unread."""

    seconds: Floats
    origin: datetime | None = None
    # False for bare numbers, which were taken as seconds.
    has_unit: bool = True


def name_and_unit(name: str) -> tuple[str, float | None]:
    """ "Time (ms)", "time_ms" and "TimeMs" are all ("time", 0.001)."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    units = [_UNITS_S[word] for word in words(spaced) if word in _UNITS_S]
    stem = [w for w in words(without_brackets(spaced)) if w not in _UNITS_S.keys() | _FORMAT_WORDS]
    return "".join(stem), units[-1] if units else None


def unit_s(table: Sheet, name: str, in_cells: str = "") -> float | None:
    """The seconds in a column's unit, as its cells, name or row of units state it."""
    return (
        _UNITS_S.get(fold(in_cells))
        or name_and_unit(name)[1]
        or _UNITS_S.get(fold(table.units.get(name, "")))
    )


def find_column(names: Iterable[str], stems: tuple[str, ...]) -> str | None:
    """The column whose name, less its unit, comes first in `stems`; "" is a bare unit."""
    found: dict[str, str] = {}
    for name in names:
        stem, unit = name_and_unit(name)
        # "HR" and "min" alone are more often something else.
        if stem or (unit and fold(name) not in ("hr", "h", "min")):
            found.setdefault(stem, name)
    return next((found[stem] for stem in stems if stem in found), None)


def _match_clock(cell: str) -> re.Match[str] | None:
    if len(cell) > 64:
        return None
    if found := _CLOCK.fullmatch(cell):
        return found
    if turned := _DATE_LAST.fullmatch(cell):
        return _CLOCK.fullmatch(f"{turned[2]} {turned[1]}")
    return _CLOCK.fullmatch(
        _DOTTED_CLOCK.sub(r"\1\2:\3:\4", " ".join(cell.strip("'").split()), count=1)
    )


def is_clock_column(table: Sheet, name: str) -> bool:
    cells = table.columns[name]
    some = [cell for cell in cells[:: max(1, len(cells) // 50)].tolist() if cell]
    clocks = [found for found in map(_match_clock, some) if found]
    # "15.01.00" reads as a clock too, but a date hardly changes.
    dotted = not any(":" in cell for cell in some) and len(set(some)) <= 2 < len(some)
    return 2 * len(clocks) > len(some) and not dotted


def times_of(table: Sheet, name: str, warnings: list[str], *, fast: bool = False) -> Times:
    """The times in a column.

    `fast` says that the rows are samples. That settles what "01:30" means, and leaves the end of
    summer time to `clocks.mended`, which can tell it from rows that were sent twice.
    """
    if not is_clock_column(table, name):
        parsed = table.numbers(name)
        if parsed.doubtful:
            warnings.append(f"The comma in times such as {quoted(parsed.doubtful)} is ambiguous.")
        return numeric_times(parsed.values, unit_s(table, name, parsed.unit), fast=fast)
    cells = table.columns[name]
    day_column = find_column(table.columns, ("date", "datum", "day", "fecha", "startdate"))
    if day_column not in (None, name) and _dates(table.columns[day_column or ""][:1].tolist()):
        days = np.strings.replace(table.columns[day_column or ""], " 00:00:00", "")
        if not any((found := _match_clock(c)) and found["date"] for c in cells[:3].tolist()):
            cells = np.strings.add(np.strings.add(days, " "), cells)
    return clock_times(cells, warnings, fast=fast)


def numeric_times(values: Floats, unit: float | None, *, fast: bool = False) -> Times:
    """Plain numbers as times: Unix time or a spreadsheet's days where their size says so."""
    values = np.where(np.abs(values) < 1e19, values, np.nan)
    middle, last, step = typical(values), typical(values[-3:]), abs(typical(np.diff(values)))
    # A clock that was set late counts from zero for most of the rows.
    late = last if fast and last > 1000 * abs(middle) else middle
    for scale in (unit,) if unit else (1.0, 1e-3, 1e-6, 1e-9):
        # Unix time, from 1990 to 2100. A counter of microseconds is as large, but steps further.
        if 6.3e8 < late * scale < 4.1e9 and not (fast and step * scale > 600):
            zero = float(values[np.abs(values - late) <= late / 2][0])
            return Times((values - zero) * scale, datetime.fromtimestamp(zero * scale, UTC))
    known = values[np.isfinite(values)]
    if not unit and 30_000 < middle < 73_000 and len(known) > 2 and 0 < np.ptp(known) < 2:
        # A spreadsheet's date that has lost its format: days since 1899.
        origin = _EXCEL_ZERO + timedelta(seconds=round(known[0] * DAY_S, 3))
        return Times(np.round((values - known[0]) * DAY_S, 4), origin)
    return Times(values * (unit or 1.0), has_unit=unit is not None)


def clock_times(cells: Iterable[str], warnings: list[str], *, fast: bool = False) -> Times:
    """Parse clock times, with or without dates and zones."""
    day_texts: dict[str, int] = {}
    zones: list[int] = []
    seen: set[str] = set()

    def parse(cell: str) -> tuple[float, float, float]:
        found = _match_clock(cell)
        if not found:
            # Midnight is often written as the date alone.
            if len(day_texts) < 1000 and (cell in day_texts or _dates([cell])):
                return 0.0, day_texts.setdefault(cell, len(day_texts)), np.nan
            return np.nan, -1, np.nan
        day, hour, minute, second, fraction, half, zone = found.groups()
        if int(minute) > 59 or int(second or 0) > 60:
            return np.nan, -1, np.nan
        hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
        seen.add("half" if half else "long" if second or day else "short")
        part = float(f".{fraction}") if fraction else 0.0
        if fraction and not second:
            seen.add("minutes")
            part *= 60
        if zone and not zones:
            zones.append(_zone_s(zone))
        return (
            hours * 3600 + int(minute) * 60 + int(second or 0) + part,
            day_texts.setdefault(day, len(day_texts)) if day else -1,
            _zone_s(zone) if zone else np.nan,
        )

    seconds, day_index, zone_s = np.fromiter(map(parse, cells), (np.float64, 3)).T
    if not np.isfinite(seconds).any():
        return Times(seconds)
    if zones:
        seconds = seconds - np.nan_to_num(zone_s - zones[0])
    zone = timezone(timedelta(seconds=zones[0])) if zones else None
    if day_texts:
        first_day, days = _days(list(day_texts), "half" in seen, warnings)
        seconds = seconds + np.append(days, np.nan)[day_index.astype(int)] * DAY_S
        if len(day_texts) == 1:
            seconds = _past_midnight(seconds)
        origin = datetime.combine(first_day, time(), zone)
        return Times(seconds if fast else past_clock_change(seconds, origin, warnings), origin)
    known = seconds[np.isfinite(seconds)]
    if seen <= {"short", "minutes"} and ("minutes" in seen or _are_minutes(known, fast)):
        return Times(_unwrapped(seconds / 60, 3600))
    if known[0] == 0 or known.max() > DAY_S + 60:
        return Times(_past_midnight(seconds))
    seconds, origin = _past_midnight(seconds), datetime.combine(UNKNOWN_DATE, time(), zone)
    return Times(seconds if fast else past_clock_change(seconds, origin, warnings), origin)


def parse_moment(text: str, warnings: list[str] | None = None) -> datetime | None:
    """One clock time, with or without a date."""
    times = clock_times([text.strip()], [] if warnings is None else warnings)
    if not np.isfinite(times.seconds[0]):
        return None
    origin = times.origin or datetime.combine(UNKNOWN_DATE, time())
    return origin + timedelta(seconds=float(times.seconds[0]))


def seconds_after(times: Times, origin: datetime | None) -> Floats:
    """Times counted from another origin. A zone that only one of the two has is ignored."""
    own = times.origin
    if own is None or origin is None:
        return times.seconds
    if own.tzinfo is None or origin.tzinfo is None:
        own, origin = own.replace(tzinfo=None), origin.replace(tzinfo=None)
    return times.seconds + (own - origin).total_seconds()


def parse_date(text: str, warnings: list[str]) -> date | None:
    return _days([text], False, warnings)[0] if _dates([text]) else None


def _zone_s(zone: str) -> int:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-60 if "-" in zone else 60) * (int(digits[:2]) % 24 * 60 + int(digits[2:]) % 60)


def _are_minutes(as_hours_s: Floats, fast: bool) -> bool:
    """Whether "12:30" is minutes and seconds rather than a clock that lost its seconds."""
    distinct = np.unique(as_hours_s)
    if distinct[-1] >= DAY_S:
        return True
    if fast:
        return bool(as_hours_s[0] == 0 and len(as_hours_s) < 60 * len(distinct))
    return len(distinct) > 1 and float(np.median(np.diff(distinct))) >= 300


def _unwrapped(seconds: Floats, period_s: float) -> Floats:
    known = np.isfinite(seconds)
    seconds = seconds.copy()
    seconds[known] = np.unwrap(seconds[known], period=period_s)
    return seconds


def _past_midnight(seconds: Floats) -> Floats:
    known = seconds[np.isfinite(seconds)]
    steps = np.diff(known)
    # A twelve-hour clock without AM and PM falls from 12:59 to 1:00.
    twelve = (np.abs(steps + DAY_S / 2) <= 60) & (np.abs(known[1:] % DAY_S - 3630) <= 30)
    return _unwrapped(seconds, DAY_S / 2 if twelve.any() else DAY_S)


def past_clock_change(seconds: Floats, origin: datetime | None, warnings: list[str]) -> Floats:
    """Local times with the end of summer time undone, at an hour and season that fit it."""
    if origin is None or origin.tzinfo is not None:
        return seconds
    rows = np.flatnonzero(np.isfinite(seconds))
    midnight_s = (origin - datetime.combine(origin.date(), time())).total_seconds()
    steps, after = np.diff(seconds[rows]), (seconds[rows[1:]] + midnight_s) % DAY_S
    on_the_hour = (after % 3600 <= 60) & (after <= 4 * 3600 + 60)
    back = np.flatnonzero((steps >= -3600) & (steps <= -3540) & on_the_hour)
    if len(back) == 1 and abs(when_s := float(seconds[rows[back[0]]])) < 1e9:
        month = (origin + timedelta(seconds=when_s)).month
        if origin.date() != UNKNOWN_DATE and month not in _FALL_BACK_MONTHS:
            return seconds
        warnings.append("The clock falls back an hour; this was taken as the end of summer time.")
        seconds[rows[back[0] + 1] :] += 3600
    return seconds


def _dates(texts: list[str], order: str = "") -> list[date] | None:
    """All of the texts as dates in one order of day, month and year; by default in any."""
    if not order:
        return _dates(texts, "dmy") or _dates(texts, "mdy") or _dates(texts, "ymd")
    found = []
    for text in texts:
        parts = re.findall(r"\d+|[^\W\d_]{3,}", text.removesuffix(" 00:00:00").upper())
        if len(parts) == 1 and len(parts[0]) == 8:
            parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
        parts = [part for part in parts if part.isdigit() or part[:3] in MONTHS]
        if len(parts) != 3:
            return None
        own = dict(
            zip("ymd" if len(parts[0]) == 4 and parts[0].isdigit() else order, parts, strict=True)
        )
        try:
            month = int(own["m"]) if own["m"].isdigit() else MONTHS.index(own["m"][:3]) + 1
            year = int(own["y"])
            year += 0 if year > 99 else 1900 if year >= 85 else 2000
            found.append(date(year, month, int(own["d"])))
        except (ValueError, OverflowError):
            return None
    return found if all(1890 < each.year < 2200 for each in found) else None


def _days(texts: list[str], twelve_hour: bool, warnings: list[str]) -> tuple[date, Floats]:
    """The first date, and each text's days after it."""
    orders = ("mdy", "dmy") if twelve_hour else ("dmy", "mdy")
    readings = [found for order in orders if (found := _dates(texts, order))]
    if not readings and (found := _dates(texts, "ymd")):
        readings = [found]
    if not readings:
        odd = next((text for text in texts if not _dates([text])), texts[0])
        raise InputError(f"{quoted(odd)} is not a date; write dates as 2024-01-31")
    # A night that crosses midnight moves on by a day, not by a month.
    spans = [max(each) - min(each) for each in readings]
    best = readings[spans.index(min(spans))]
    if len(readings) == 2 and spans[0] == spans[1] and readings[0] != readings[1]:
        warnings.append(f"The date {quoted(texts[0])} is ambiguous and was read as {best[0]}.")
    return best[0], np.array([(each - best[0]).days for each in best], np.float64)


def fill_missing(seconds: Floats) -> Floats:
    """Time the rows that have none, where evenly spaced neighbours leave exactly room for them."""
    rows = np.flatnonzero(np.isfinite(seconds))
    if len(rows) == len(seconds) or len(rows) < 2:
        return seconds
    paces = np.diff(seconds[rows]) / np.diff(rows)
    pace = float(np.median(paces))
    missing = np.flatnonzero(~np.isfinite(seconds))
    before = np.clip(np.searchsorted(rows, missing) - 1, 0, len(rows) - 2)
    fits = np.abs(paces[before] - pace) <= 0.25 * abs(pace)
    filled = seconds.copy()
    guess = seconds[rows[before]] + (missing - rows[before]) * paces[before]
    filled[missing[fits]] = np.round(guess[fits], 9)
    return filled


def spread_repeats(seconds: Floats) -> Floats:
    """Share out the rows of a clock too coarse for them, such as 25 rows to each whole second."""
    stamps, first, counts = np.unique(seconds, return_index=True, return_counts=True)
    if len(stamps) < 3:
        return seconds
    steps = np.diff(stamps)
    tick = float(np.median(steps))
    whole = steps[1:] <= 1.5 * tick
    usual = steps[1:][whole].sum() / counts[1:-1][whole].sum() if whole.any() else tick / counts[1]
    paces = np.append(np.where(steps <= 1.5 * tick, steps / counts[:-1], usual), usual)
    # The first tick was under way when the recording began, and so was the one after a gap.
    for late in np.flatnonzero(np.append(True, steps > 1.5 * tick)):
        paces[late] = min(usual, tick / counts[late])
        stamps[late] += tick - counts[late] * paces[late]
    within = np.arange(len(seconds)) - np.repeat(first, counts)
    spread: Floats = np.repeat(stamps, counts) + within * np.repeat(paces, counts)
    return spread
