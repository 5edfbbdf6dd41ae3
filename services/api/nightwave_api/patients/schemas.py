"""What the routes about patients take and give."""

from datetime import date, datetime, timedelta
from typing import Annotated, Literal
from uuid import UUID

from fastapi import Query
from pydantic import AfterValidator, BaseModel, Field

from nightwave import clock
from nightwave_api.fields import Body, Day, Name, Search, TimeZone, View
from nightwave_api.patients.birth_dates import DateOrder

Sex = Literal["female", "male", "other"]

MOST_IMPORTED = 2000
# No time zone is further ahead of UTC.
_MOST_AHEAD = timedelta(hours=14)


def _not_in_future(day: date) -> date:
    if day > (clock.now() + _MOST_AHEAD).date():
        raise ValueError("must not be in the future")
    return day


PatientSearch = Annotated[
    Search, Query(description="Words of a name, a record number or a birth date.")
]
_BirthDate = Annotated[Day, AfterValidator(_not_in_future)]
_ZoneSince = Annotated[
    Day | None,
    Field(description="The date of the first night in the new zone, if that is already recorded."),
]


class _Details(Body):
    record_number: Name | None = Field(None, description="The clinic's own number for them.")
    birth_date: _BirthDate | None = Field(None, description="Their date of birth.")
    sex: Sex | None = Field(None, description="Their sex.")
    time_zone: TimeZone | None = Field(None, description="The IANA zone that dates their nights.")
    responsible_id: UUID | None = Field(None, description="The responsible clinician's user id.")


class ImportedPatient(_Details):
    name: Name = Field(description="Their full name.")


class NewPatient(ImportedPatient):
    simulated: bool = Field(False, description="Marks a patient who is no real person.")


class PatientChange(_Details):
    name: Name | None = Field(None, description="Their full name.")
    time_zone_since: _ZoneSince = None


class TimeZoneChange(Body):
    time_zone: TimeZone = Field(description="The IANA zone that dates their nights from now on.")
    since: _ZoneSince = None


class PatientView(View):
    id: UUID = Field(description="The patient's id.")
    name: str = Field(description="Their full name.")
    record_number: str | None = Field(description="The clinic's own number for them.")
    birth_date: date | None = Field(description="Their date of birth.")
    sex: Sex | None = Field(description="Their sex.")
    time_zone: str = Field(description="The IANA zone that dates their nights.")
    simulated: bool = Field(description="True for a patient who is no real person.")
    created_at: datetime = Field(description="When they were enrolled.")
    is_child: bool = Field(description="Under 18 years; no figure was checked on children.")
    responsible_id: UUID | None = Field(description="The responsible clinician's user id.")
    discharged_at: datetime | None = Field(description="When they were discharged.")
    deletion_requested_at: datetime | None = Field(description="When they asked to be erased.")


class ClinicianView(View):
    id: UUID = Field(description="Their user id.")
    name: str = Field(description="Their name.")


class ImportRow(BaseModel):
    line: int = Field(description="Its line in the file.")
    name: str = Field(description="The name as it was read.")
    patient: ImportedPatient | None = Field(None, description="Null if there is a problem.")
    problem: str | None = Field(None, description="Why the row cannot be imported.")
    duplicate_of: str | None = Field(None, description="Who may be the same person.")


class ImportPreview(BaseModel):
    columns: dict[str, str] = Field(description="The column that each detail was read from.")
    ignored_columns: list[str] = Field(description="The columns that were not used.")
    warnings: list[str] = Field(description="Anything else to know about the file.")
    date_order: DateOrder | None = Field(description="How dates such as 04/05/1970 were read.")
    needs_date_order: bool = Field(description="Some dates cannot be read without `date_order`.")
    rows: list[ImportRow] = Field(description="Every row of the file.")


class Import(Body):
    patients: list[ImportedPatient] = Field(
        min_length=1, max_length=MOST_IMPORTED, description="The chosen rows of a preview."
    )


class ImportResult(BaseModel):
    enrolled: list[PatientView] = Field(description="The new patients.")
    already_enrolled: int = Field(description="Rows left out as exact copies of a patient.")
