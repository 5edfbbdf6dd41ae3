"""Field types and bases that the schemas share."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from functools import cache
from typing import Annotated, Any, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, AwareDatetime, BaseModel, Field, StringConstraints

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]")
_EMAIL = re.compile(r"^\s*[^@\s]+@[^@\s]+\s*$")
_FIRST_YEAR, _LAST_YEAR = 1900, 2199


def _no_control_characters(text: str) -> str:
    if _CONTROL.search(text):
        raise ValueError("must not hold control characters")
    return text


def _email_address(text: str) -> str:
    if not _EMAIL.match(text):
        raise ValueError("must be an email address")
    return text


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())


@cache
def time_zones() -> list[str]:
    return sorted(available_timezones() - {"localtime", "Factory"})


def _known_zone(name: str) -> str:
    if name not in time_zones():
        raise ValueError("must be an IANA time zone, such as Europe/Berlin")
    return name


def _in_our_time(day: date) -> date:
    if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
        raise ValueError(f"must be from {_FIRST_YEAR} to {_LAST_YEAR}")
    return day


_Clean = AfterValidator(_no_control_characters)
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200),
    _Clean,
    AfterValidator(_one_line),
]
Search = Annotated[str, StringConstraints(strip_whitespace=True, max_length=200), _Clean]
Note = Annotated[str, StringConstraints(strip_whitespace=True, max_length=5000), _Clean]
Email = Annotated[
    str,
    StringConstraints(strip_whitespace=True, to_lower=True, max_length=254),
    _Clean,
    AfterValidator(_email_address),
    Field(json_schema_extra={"pattern": _EMAIL.pattern}),
]
Secret = Annotated[str, Field(min_length=1, max_length=256), _Clean]
NewPassword = Annotated[str, Field(min_length=10, max_length=256), _Clean]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
Day = Annotated[date, AfterValidator(_in_our_time)]
Moment = Annotated[
    AwareDatetime, AfterValidator(_in_our_time), AfterValidator(lambda at: at.astimezone(UTC))
]
# Clock time as a file or a form gives it, with or without a zone.
ClockTime = Annotated[datetime, AfterValidator(_in_our_time)]
TimeOfDay = Annotated[time, AfterValidator(lambda at: time(at.hour, at.minute))]
Serial = Annotated[int, Field(ge=0, lt=2**53)]


class Body(BaseModel, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True):
    """A request's body. A misspelt field is an error, not a change that fails to happen."""

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)


class View(BaseModel, from_attributes=True, use_attribute_docstrings=True):
    """An answer, which can be made from a row's attributes."""

    @classmethod
    def each(cls, rows: Iterable[object]) -> list[Self]:
        return [cls.model_validate(row) for row in rows]
