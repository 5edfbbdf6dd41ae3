"""What the routes about the bed window take and give."""

import datetime as dt
from typing import Literal

from pydantic import BaseModel, Field

from nightwave.care.therapy import Adherence
from nightwave_api.fields import Body, Day, TimeOfDay, View

Source = Literal["diary", "sensor"]


class Times(Body):
    bedtime: TimeOfDay = Field(description="The earliest time to go to bed.")
    rise_time: TimeOfDay = Field(description="The time to get up.")


class Prescription(Times):
    starts_on: Day | None = Field(None, description="The first evening; today unless given.")


class WindowView(View):
    bedtime: dt.time = Field(description="The earliest time to go to bed.")
    rise_time: dt.time = Field(description="The time to get up.")
    starts_on: dt.date = Field(description="The date of its first evening.")
    ends_on: dt.date | None = Field(description="The date of its last morning; null if current.")


class NightAdherence(BaseModel):
    date: dt.date = Field(description="The date of the night's morning.")
    adherence: Adherence = Field(description="How the night kept to its window.")


class Therapy(BaseModel):
    current: WindowView | None = Field(description="The window that holds now.")
    history: list[WindowView] = Field(description="Every window, newest first.")
    nights: list[NightAdherence] = Field(
        description="The recorded nights of the last two weeks that had a window."
    )


class Proposal(BaseModel):
    bedtime: dt.time = Field(description="The suggested time to go to bed.")
    rise_time: dt.time = Field(description="The suggested time to get up.")
    reason: str = Field(description="Why, in words for a clinician.")
    source: Source = Field(
        description="The method is defined on diaries; the sensor stands in for a thin one."
    )
    nights: int = Field(description="The number of nights that it rests on.")


class WeeklySuggestion(BaseModel):
    suggestion: Proposal | None = Field(None, description="The next window, if one is due.")
    why_none: str | None = Field(None, description="Why there is no suggestion.")
