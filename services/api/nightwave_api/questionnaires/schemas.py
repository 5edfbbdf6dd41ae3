"""What the routes about questionnaires take and give."""

import datetime as dt
from uuid import UUID

from pydantic import BaseModel, Field

from nightwave.care.questionnaires import Kind
from nightwave_api.fields import Body, Day


class NewTotal(Body):
    kind: Kind = Field(description="Which questionnaire.")
    total: int = Field(ge=0, description="Points: up to 24 (ESS), 28 (ISI), 8 or 21 (PSQI).")
    date: Day | None = Field(None, description="When it was filled in; today unless given.")


class TotalView(BaseModel):
    id: UUID = Field(description="The total's id.")
    kind: Kind = Field(description="Which questionnaire.")
    date: dt.date = Field(description="When it was filled in.")
    total: int = Field(description="Its total, in points.")
    highest: int = Field(description="The highest possible total, in points.")
    band: str = Field(description="The usual reading of this total.")
    level: int = Field(description="The band from 0, no cause for concern, to 3.")
