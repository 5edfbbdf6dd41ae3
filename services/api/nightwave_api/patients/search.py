"""Finding patients by what people type, and noticing that one is enrolled already.

Names are compared here and not in SQL: PostgreSQL folds accents only with an extension, and case
only as its locale does.
"""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import ColumnElement, false, func, select, true
from sqlalchemy.orm import Session

from nightwave_api.access import SIGNED_IN, Caller, allow
from nightwave_api.patients.birth_dates import DATE_IN_TEXT, readings
from nightwave_platform.store.tables import Patient

_APOSTROPHES = "'`\u00b4\u2018\u2019\u201b\u2032\u02b9\u02bb\u02bc\u02bd\u02be\u02bf\uff07"
_DROP_APOSTROPHES = str.maketrans("", "", _APOSTROPHES)
# Letters that Unicode does not take apart into a base letter and an accent.
_PLAIN_LETTERS = str.maketrans(
    {
        "ø": "o",
        "ł": "l",
        "đ": "d",
        "ð": "d",
        "ħ": "h",
        "\u0131": "i",
        "æ": "ae",
        "œ": "oe",
        "þ": "th",
    }
)
# Without these letters, people type Müller as Mueller.
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})


class Identity(NamedTuple):
    name: str
    birth_date: date | None
    record_number: str | None

    def __str__(self) -> str:
        born = f"born {self.birth_date.day} {self.birth_date:%b %Y}" if self.birth_date else None
        details = ", ".join(
            filter(None, [born, self.record_number and f"no. {self.record_number}"])
        )
        return f"{self.name} ({details})" if details else self.name


@allow(SIGNED_IN)
def identities(db: Session, caller: Caller) -> dict[UUID, Identity]:
    """Name, birth date and record number of each patient whom the caller may see."""
    rows = db.execute(
        select(Patient.id, Patient.name, Patient.birth_date, Patient.record_number).where(
            caller.patients
        )
    )
    return {key: Identity(name, born, number) for key, name, born, number in rows}


@allow(SIGNED_IN)
def matching(db: Session, caller: Caller, search: str) -> ColumnElement[bool]:
    """A condition on patients that holds for those whom `search` finds."""
    if not search:
        return true()
    found = [key for key, each in identities(db, caller).items() if is_found(each, search)]
    return Patient.id == func.any(found) if found else false()


def is_found(patient: Identity, search: str) -> bool:
    """Whether each word is in the name or record number, and each date is the birth date."""
    text = _searchable(patient.name, patient.record_number)
    words = _words(search)
    if not words:
        return search in patient.name or search in (patient.record_number or "")
    if "".join(words) in text:
        return True
    dates, rest = _dates_and_words(search)
    born = patient.birth_date
    return all(born in each for each in dates) and all(
        word in text or (born is not None and word == str(born.year)) for word in rest
    )


class Register:
    """Patients who are enrolled, for looking up those who may be the same person as another."""

    def __init__(self, known: Iterable[Identity]) -> None:
        self._by_key: dict[object, list[Identity]] = {}
        for each in known:
            self.add(each)

    def add(self, patient: Identity) -> None:
        for key in _keys(patient):
            self._by_key.setdefault(key, []).append(patient)

    def duplicates(self, patient: Identity) -> list[Identity]:
        """Those with its record number, or with its name and no other birth date."""
        near = (each for key in _keys(patient) for each in self._by_key.get(key, ()))
        return [each for each in dict.fromkeys(near) if _may_be_same(patient, each)]


def _keys(patient: Identity) -> list[object]:
    return [key for key in (*_spellings(patient.name), patient.birth_date, _number(patient)) if key]


def _may_be_same(one: Identity, other: Identity) -> bool:
    if _number(one) and _number(one) == _number(other):
        return True
    names = [(a, b) for a in _spellings(one.name) for b in _spellings(other.name)]
    if one.birth_date is None or other.birth_date is None:
        return any(a == b for a, b in names)
    # With one birth date, a middle name more or less makes no difference.
    return one.birth_date == other.birth_date and any(a <= b or b <= a for a, b in names)


def _number(patient: Identity) -> str:
    """Spreadsheets drop the zeros in front of a record number."""
    return "".join(_words(patient.record_number or "")).lstrip("0")


@lru_cache(maxsize=2**16)
def _spellings(name: str) -> frozenset[frozenset[str]]:
    return frozenset(frozenset(_words(each) or [name]) for each in (name, _spelt_out(name)))


@lru_cache(maxsize=2**16)
def _searchable(name: str, record_number: str | None) -> str:
    """Each spelling as one word, so that "obrien", "o brien" and "O'Brien" are all within it."""
    return " ".join("".join(_words(each)) for each in (name, _spelt_out(name), record_number or ""))


@lru_cache(maxsize=64)
def _dates_and_words(search: str) -> tuple[list[set[date]], tuple[str, ...]]:
    dates = [set(readings(each, any_century=True)) for each in DATE_IN_TEXT.findall(search)]
    return dates, _words(DATE_IN_TEXT.sub(" ", search))


def _spelt_out(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().translate(_SPELT_OUT)


@lru_cache(maxsize=2**16)
def _words(text: str) -> tuple[str, ...]:
    """In lower case, without accents, apostrophes or punctuation."""
    parts = unicodedata.normalize("NFKD", text.translate(_DROP_APOSTROPHES)).casefold()
    plain = "".join(each for each in parts if not unicodedata.category(each).startswith("M"))
    return tuple(re.findall(r"[^\W_]+", plain.translate(_PLAIN_LETTERS)))
