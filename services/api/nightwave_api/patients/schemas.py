"""What the routes about patients take and give."""

from datetime import date, datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from nightwave_api.fields import Body, Day, Name, TimeZone, View

Sex = Literal["female", "male", "other"]


class _Details(Body):
    record_number: Name | None = Field(None, description="The clinic's own number for them.")
    birth_date: Day | None = Field(None, description="Their date of birth.")
    sex: Sex | None = Field(None, description="Their sex.")
    time_zone: TimeZone | None = Field(None, description="The IANA zone that dates their nights.")


class NewPatient(_Details):
    name: Name = Field(description="Their full name.")
    simulated: bool = Field(False, description="Marks a patient who is no real person.")


class PatientChange(_Details):
    name: Name | None = Field(None, description="Their full name.")


class PatientView(View):
    id: UUID = Field(description="The patient's id.")
    name: str = Field(description="Their full name.")
    record_number: str | None = Field(description="The clinic's own number for them.")
    birth_date: date | None = Field(description="Their date of birth.")
    sex: Sex | None = Field(description="Their sex.")
    time_zone: str = Field(description="The IANA zone that dates their nights.")
    simulated: bool = Field(description="True for a patient who is no real person.")
    created_at: datetime = Field(description="When they were enrolled.")
