"""What the routes about a patient over time give."""

import datetime as dt
from typing import Annotated

from pydantic import BaseModel, Field

from nightwave.sleep.nights import Period
from nightwave.sleep.summary import DatedNight, Measure
from nightwave.sleep.trends import Estimate

DayCount = Annotated[int, Field(ge=1, le=3660)]


class Days(BaseModel):
    since: dt.date = Field(description="The first date.")
    until: dt.date = Field(description="The last date, which is included.")


class Regularity(BaseModel):
    usual: dt.time = Field(description="The mean time, on the clock where each night was slept.")
    spread_min: float | None = Field(
        description="Its standard deviation in minutes; null for fewer than three nights."
    )


class Trend(Days):
    nights: list[DatedNight] = Field(description="The main sleep of each date, oldest first.")
    left_out: list[dt.date] = Field(description="Dates whose night counts in no mean.")
    means: dict[Measure, Estimate | None] = Field(
        description="The mean of each measure over these dates, in the unit that its name gives."
    )
    recent_ahi: Estimate | None = Field(description="The AHI of the last seven nights, per hour.")
    falling_asleep: Regularity | None = Field(description="When sleep usually begins.")
    waking: Regularity | None = Field(description="When sleep usually ends.")


class RasterNight(BaseModel):
    date: dt.date = Field(description="The date of its morning.")
    is_main: bool = Field(description="False for a nap.")
    in_bed: Period = Field(description="From going to bed to getting up.")
    asleep: list[Period] = Field(description="Each stretch of sleep.")


class Raster(Days):
    time_zone: str = Field(description="The patient's present IANA time zone.")
    nights: list[RasterNight] = Field(description="Nights and naps, oldest first.")
