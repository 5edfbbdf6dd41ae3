"""Reading a list of patients from CSV or xlsx."""

import re
import tempfile
import unicodedata
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from pydantic import ValidationError

from nightwave.errors import InputError
from nightwave.formats import Table, read_table
from nightwave_api.fields import time_zones
from nightwave_api.patients.birth_dates import DateOrder, readings
from nightwave_api.patients.schemas import (
    MOST_IMPORTED,
    ImportedPatient,
    ImportPreview,
    ImportRow,
    Sex,
)

_HEADERS = {
    "name": ("name", "full name", "patient name", "patient"),
    "first_name": ("first name", "given name", "given names", "forename", "vorname", "prénom"),
    "middle_name": ("middle name", "middle names"),
    "last_name": ("last name", "family name", "surname", "nachname", "nom"),
    "birth_date": (
        *("birth date", "date of birth", "dob", "born", "birthday"),
        *("geburtsdatum", "date de naissance"),
    ),
    "record_number": (
        *("record number", "record no", "mrn", "medical record number", "hospital number"),
        *("patient number", "patient no", "patient id", "record", "id"),
    ),
    "sex": ("sex", "gender", "geschlecht", "sexe"),
    "time_zone": ("time zone", "tz"),
}
_SEXES: dict[str, Sex] = {
    **dict.fromkeys(("f", "female", "w", "woman", "weiblich"), "female"),
    **dict.fromkeys(("m", "male", "man", "männlich"), "male"),
    **dict.fromkeys(("o", "x", "d", "other", "divers"), "other"),
}
_NOT_GIVEN = ("", "-", "?", "n/a", "#n/a", "null", "unknown")


def read_patients(content: bytes, date_order: DateOrder | None = None) -> ImportPreview:
    """Read each row as a patient, or say why it is none."""
    table = _read(content)
    columns = {key: found for key, names in _HEADERS.items() if (found := table.find(*names))}
    if "first_name" in columns and "last_name" not in columns and "name" in columns:
        columns["last_name"] = columns.pop("name")
    if "first_name" in columns and "last_name" in columns:
        columns.pop("name", None)
    elif "name" in columns:
        for part in ("first_name", "middle_name", "last_name"):
            columns.pop(part, None)
    else:
        raise InputError(
            'The first row must name the columns, with "Name", or "First name" and "Last name".'
        )
    if len(table) > MOST_IMPORTED:
        raise InputError(f"At most {MOST_IMPORTED:,} patients can be imported at once.")

    rows = [
        {key: "" if row[name].lower() in _NOT_GIVEN else row[name] for key, name in columns.items()}
        for row in table.rows()
    ]
    dates = [readings(_plain(row.get("birth_date", ""))) for row in rows]
    order = date_order or _evident_order(dates)
    return ImportPreview(
        columns=columns,
        ignored_columns=[name for name in table.names if name not in columns.values()],
        warnings=list(table.warnings),
        date_order=order,
        needs_date_order=order is None and any(len(each) > 1 for each in dates),
        rows=list(_rows(table, rows, order)),
    )


def _read(content: bytes) -> Table:
    with tempfile.TemporaryDirectory(prefix="nightwave-import-") as folder:
        path = Path(folder, "spreadsheet")
        path.write_bytes(content)
        try:
            return read_table(path, expect=[name for names in _HEADERS.values() for name in names])
        except InputError as error:
            raise InputError(str(error).replace(str(path), path.name)) from error


def _evident_order(dates: list[dict[date, DateOrder | None]]) -> DateOrder | None:
    """The order that dates such as 25/12/1970 prove, unless others prove the opposite."""
    proven = {order for each in dates if len(each) == 1 for order in each.values() if order}
    return proven.pop() if len(proven) == 1 else None


def _rows(table: Table, rows: list[dict[str, str]], order: DateOrder | None) -> Iterator[ImportRow]:
    for line, cells in zip(table.lines.tolist(), rows, strict=True):
        parts = (cells.get(key, "") for key in ("name", "first_name", "middle_name", "last_name"))
        name = " ".join(" ".join(parts).split())
        try:
            yield ImportRow(line=line, name=name, patient=_patient(name, cells, order))
        except InputError as error:
            yield ImportRow(line=line, name=name, problem=str(error))


def _patient(name: str, cells: dict[str, str], order: DateOrder | None) -> ImportedPatient:
    sex, zone = _plain(cells.get("sex", "")), _plain(cells.get("time_zone", ""))
    if not name:
        raise InputError("It has no name.")
    if "\ufffd" in name:
        raise InputError("A letter of the name is damaged. Save the file as UTF-8 or xlsx.")
    if sex and sex.lower() not in _SEXES:
        raise InputError(f'The sex "{sex}" is not female, male or other.')
    try:
        return ImportedPatient(
            name=name,
            birth_date=_birth_date(_plain(cells.get("birth_date", "")), order),
            record_number=_record_number(_plain(cells.get("record_number", ""))),
            sex=_SEXES.get(sex.lower()),
            time_zone=next((each for each in time_zones() if each.lower() == zone.lower()), zone)
            if zone
            else None,
        )
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error", "is too long")
        raise InputError(f"The {str(first['loc'][0]).replace('_', ' ')} {cause}.") from error


def _plain(cell: str) -> str:
    """With ordinary letters and digits for full-width ones, and no full stop at the end."""
    return unicodedata.normalize("NFKC", cell).removesuffix(".")


def _record_number(text: str) -> str | None:
    """Undo what a spreadsheet does to a column that it takes for numbers, or refuse it."""
    if re.fullmatch(r"\d[.,]\d+e\+?\d+", text, re.IGNORECASE):
        raise InputError(f'The record number "{text}" may have lost digits. Save it as text.')
    return re.sub(r"^(\d+)\.0$", r"\1", text) or None


def _birth_date(text: str, order: DateOrder | None) -> date | None:
    if not text:
        return None
    possible = readings(text)
    if not possible:
        short_year = readings(text, any_century=True)
        cause = "needs a year of four digits" if short_year else "is not a date such as 1970-05-24"
        raise InputError(f'The birth date "{text}" {cause}.')
    fitting = [
        day for day, assumed in possible.items() if order is None or assumed in (order, None)
    ]
    if not fitting:
        raise InputError(f'The birth date "{text}" has day and month in the other order.')
    if len(fitting) > 1:
        meanings = " or ".join(f"{day.day} {day:%B}" for day in fitting)
        raise InputError(f'The birth date "{text}" could be {meanings}.')
    return fitting[0]
