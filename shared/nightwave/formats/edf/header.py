"""The header of EDF, EDF+ and BDF, read as vendors write it."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path

from nightwave.errors import InputError
from nightwave.formats.files import limits
from nightwave.formats.files.messages import counted, quoted
from nightwave.formats.files.reading import UNKNOWN_DATE

# Label, transducer, unit, physical and digital limits, filters, samples per record, reserved.
SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# What Nightwave's export adds to the recording field, for what EDF+ itself cannot say.
EXPORT_MARK = "Nightwave_1"
EVENTS_MARK = "events_scored"
SIMULATED_MARK = "simulated"
_STAND_IN_DATES = {date(year, 1, 1) for year in (1900, 1970, 1985, 2000)}


@dataclass(frozen=True)
class Signal:
    """What the header says about one signal."""

    label: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    per_record: int
    # Where it begins in a record.
    offset_bytes: int
    transducer: str

    @property
    def is_annotations(self) -> bool:
        return self.label.upper() in ("EDF ANNOTATIONS", "BDF ANNOTATIONS")

    @property
    def fault(self) -> str | None:
        if not all(map(math.isfinite, self.physical + self.digital)):
            return "its limits are not numbers"
        if self.physical[0] == self.physical[1] or self.digital[0] == self.digital[1]:
            return "its lower and upper limits are equal"
        span = abs((self.physical[1] - self.physical[0]) / (self.digital[1] - self.digital[0]))
        if max(span * 2**24, *map(abs, self.physical + self.digital)) > 1e18:
            return "its limits are absurdly large"
        return None if self.per_record else "it has no samples"


@dataclass(frozen=True)
class Header:
    """An EDF file's header, with the count of records that the file really holds."""

    path: Path
    signals: tuple[Signal, ...]
    sample_bytes: int
    record_bytes: int
    record_s: float
    n_records: int
    discontinuous: bool
    # To the whole second; EDF+ keeps the rest in the first record.
    start: datetime | None
    birth_date: date | None
    recording_words: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def data_offset_bytes(self) -> int:
        return 256 * (len(self.signals) + 1)

    @property
    def is_simulated(self) -> bool:
        return {EXPORT_MARK, SIMULATED_MARK} <= set(self.recording_words)

    @property
    def age_years(self) -> float | None:
        """The age at the start, unless either date is a stand-in that anonymising left."""
        if not self.start or not self.birth_date:
            return None
        if not _STAND_IN_DATES.isdisjoint((self.start.date(), self.birth_date)):
            return None
        days = (self.start.date() - self.birth_date).days
        return math.floor(days / 365.2425 * 100 + 0.3) / 100 if 0 < days < 115 * 365 else None


def is_edf(head: bytes) -> bool:
    return head.startswith(b"\xffBIOSEMI") or (
        head[:8].rstrip(b" \0") == b"0"
        and head[252:256].strip(b" \0").isdigit()
        and b"\n" not in head[168:256]
    )


def text_of(raw: bytes) -> str:
    """Decode a field as UTF-8, or else as Latin-1."""
    try:
        return raw.decode()
    except UnicodeDecodeError as error:
        # A field's fixed width can cut a UTF-8 character in two; Latin-1 "é" looks the same.
        if error.reason == "unexpected end of data" and raw[error.start] == 0xC3:
            return raw[: error.start].decode()
        return raw.decode("latin-1")


def read_header(path: Path, *, daily: bool = False) -> Header:
    """Read and check a header. `daily` admits a summary with a record for each of many days."""
    size = path.stat().st_size
    if not size:
        raise InputError("it is empty")
    limits.check(size, limits.MAX_BINARY_BYTES, "bytes")
    with path.open("rb") as file:
        head = file.read(256)
        if len(head) < 256:
            raise InputError("the EDF header is cut short")
        count = _count(head[252:256], "number of signals")
        limits.check(count, limits.MAX_CHANNELS, "signals")
        block = file.read(256 * count)
    if len(block) < 256 * count:
        raise InputError(f"the EDF header announces {count} signals and is cut short")
    sample_bytes = 3 if head[0] == 0xFF else 2
    signals = _signals(block, count, sample_bytes)
    record_bytes = sample_bytes * sum(signal.per_record for signal in signals)
    record_s = _number(head[244:252])
    if not (record_bytes and 0 <= record_s < math.inf):
        raise InputError("the EDF header gives its records no valid length")

    warnings = []
    claimed = _number(head[236:244])
    n_records, spare = divmod(size - 256 * (count + 1), record_bytes)
    if not daily:
        if record_s == 86_400 and any(each.label.startswith("Mask") for each in signals):
            raise InputError(
                "it is a ResMed daily summary, with each day's hours of use and no breathing; "
                "give a night's folder from DATALOG, or one of its BRP files"
            )
        limits.check_duration(max(n_records, claimed) * record_s)
    if not n_records:
        raise InputError("the file ends before its first whole data record")
    if claimed != n_records:
        said = f"announces {claimed:.0f} records" if claimed >= 0 else "gives no record count"
        warnings.append(f"The header {said}; the {n_records} whole records present were read.")
    elif spare:
        warnings.append(f"Ignored {counted(spare, 'stray byte')} after the last record.")
    recording_words = tuple(_field(head[88:168]).split())
    return Header(
        path,
        signals,
        sample_bytes,
        record_bytes,
        record_s,
        n_records,
        discontinuous=head[195:197] == b"+D",
        start=_start(_field(head[168:176]), _field(head[176:184]), recording_words, warnings),
        birth_date=next(filter(None, map(_long_date, _field(head[8:88]).split()[1:4])), None),
        recording_words=recording_words,
        warnings=tuple(warnings),
    )


def _field(raw: bytes) -> str:
    return "".join(c if c.isprintable() else " " for c in text_of(raw.strip(b" \0"))).strip()


def _number(raw: bytes) -> float:
    try:
        return float(_field(raw).replace(",", "."))
    except ValueError:
        return math.nan


def _count(raw: bytes, what: str) -> int:
    number = _number(raw)
    if not (number >= 0 and number.is_integer()):
        raise InputError(f"the EDF header's {what} is {quoted(_field(raw))}, which is no count")
    return int(number)


def _signals(block: bytes, count: int, sample_bytes: int) -> tuple[Signal, ...]:
    columns, at = [], 0
    for width in SIGNAL_FIELD_BYTES:
        columns.append([block[at + i * width : at + (i + 1) * width] for i in range(count)])
        at += count * width
    signals, offset_bytes = [], 0
    for label, transducer, _, low, high, digital_low, digital_high, _, samples, _ in zip(
        *columns, strict=True
    ):
        per_record = _count(samples, "samples per record")
        physical = _number(low), _number(high)
        digital = _number(digital_low), _number(digital_high)
        signals.append(
            Signal(_field(label), physical, digital, per_record, offset_bytes, _field(transducer))
        )
        offset_bytes += per_record * sample_bytes
    return tuple(signals)


def _start(
    day_text: str, time_text: str, recording_words: tuple[str, ...], warnings: list[str]
) -> datetime | None:
    try:
        hour, minute, second = map(int, re.findall(r"\d+", time_text))
        clock = time(hour, minute, second)
    except ValueError:
        warnings.append(
            f"The start {quoted(f'{day_text} {time_text}')} is impossible and was left unknown; "
            "give the start where the night needs a date."
        )
        return None
    day = _date(day_text, recording_words)
    if day is None:
        warnings.append(f"The start date {quoted(day_text)} is impossible and was left unknown.")
    if day in (None, UNKNOWN_DATE) and clock == time():
        return None
    return datetime.combine(day or UNKNOWN_DATE, clock)


def _date(day_text: str, recording_words: tuple[str, ...]) -> date | None:
    try:
        day, month, year = (int(part) for part in re.findall(r"\d+", day_text))
        short = date(year + (1900 if year >= 85 else 2000), month, day)
    except (ValueError, OverflowError):
        short = None
    # Only EDF+'s own field has the century.
    full = _long_date(recording_words[1]) if recording_words[1:] else None
    return full if full and recording_words[0] == "Startdate" else short


def _long_date(text: str) -> date | None:
    """A date as EDF+ writes it: 02-AUG-1951."""
    try:
        day, month, year = text.upper().split("-")
        found = date(int(year), MONTHS.index(month) + 1, int(day))
    except (ValueError, OverflowError):
        return None
    return found if 1900 <= found.year <= 2200 else None
