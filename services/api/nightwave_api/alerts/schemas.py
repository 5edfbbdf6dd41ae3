"""What the routes about alerts and thresholds take and give."""

import datetime as dt
from typing import Any
from uuid import UUID

from pydantic import BaseModel, Field

from nightwave.care.attention import Concern, Thresholds
from nightwave_api.fields import Body, Note, View


class Acknowledgement(Body):
    note: Note = Field("", description="What was done about it.")


class AlertView(View):
    id: UUID = Field(description="The alert's id.")
    patient_id: UUID = Field(description="Whom it is about.")
    concern: Concern = Field(description="The rule that raised it.")
    urgency: int = Field(description="From 1, a technical matter, to 3, the most urgent.")
    reason: str = Field(description="What was found, in words for a clinician.")
    raised_at: dt.datetime = Field(description="When it was raised.")
    acknowledged_at: dt.datetime | None = Field(description="When staff acknowledged it.")
    acknowledged_by_name: str | None = Field(description="Who acknowledged it.")
    acknowledgement_note: str = Field(description="What they did about it.")
    resolved_at: dt.datetime | None = Field(description="When its cause ended; null while open.")


class ThresholdsView(BaseModel):
    inherited: Thresholds = Field(description="What would hold without `own`.")
    own: dict[str, Any] = Field(description="The thresholds that were set at this level.")
