"""What the routes about treatments take and give."""

import datetime as dt
from typing import Literal
from uuid import UUID

from pydantic import BaseModel, Field

from nightwave.care.summary import Measure
from nightwave.care.trends import Estimate
from nightwave_api.fields import Body, Day, Search, View

Kind = Literal["cpap", "medication", "cbti", "other"]


class NewTreatment(Body):
    kind: Kind = Field(description="The kind of treatment.")
    label: Search = Field("", description="Details, such as a pressure or a drug and its dose.")
    starts_on: Day = Field(description="The date of its first evening.")
    ends_on: Day | None = Field(None, description="The date of its last morning.")


class TreatmentEnd(Body):
    ends_on: Day | None = Field(description="The date of its last morning; null if it goes on.")


class TreatmentView(View):
    id: UUID = Field(description="The treatment's id.")
    patient_id: UUID = Field(description="Who has it.")
    kind: Kind = Field(description="The kind of treatment.")
    label: str = Field(description="Details, such as a pressure or a drug and its dose.")
    starts_on: dt.date = Field(description="The date of its first evening.")
    ends_on: dt.date | None = Field(description="The date of its last morning; null if it goes on.")


class Change(BaseModel):
    before: Estimate | None = Field(description="The mean before the treatment.")
    after: Estimate | None = Field(description="The mean on the treatment.")
    difference: Estimate | None = Field(description="After minus before.")


class Comparison(BaseModel):
    treatment: TreatmentView = Field(description="The treatment.")
    measures: dict[Measure, Change] = Field(
        description="The change in each measure, in the unit that its name gives."
    )
