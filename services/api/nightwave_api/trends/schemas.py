"""What the routes about a patient over time give."""

import datetime as dt
from typing import Annotated

from fastapi import Query
from pydantic import BaseModel, Field

from nightwave.care.multi_night import AhiEstimate
from nightwave.care.summary import DatedNight, Measure
from nightwave.care.trends import Estimate
from nightwave.sleep.periods import Period
from nightwave_api.fields import Day

DayCount = Annotated[int, Query(ge=1, le=3660, description="How many dates to cover.")]
Until = Annotated[Day | None, Query(description="The last date; the latest night's unless given.")]


class Days(BaseModel):
    since: dt.date = Field(description="The first date.")
    until: dt.date = Field(description="The last date, which is included.")


class Regularity(BaseModel):
    usual: dt.time = Field(description="The mean time, on the clock where each night was slept.")
    spread_min: float | None = Field(
        description="Its standard deviation in minutes; null for fewer than three nights."
    )


class Trend(Days):
    nights: list[DatedNight] = Field(description="The main sleeps, oldest first.")
    naps: list[DatedNight] = Field(description="The other sleeps, which count for AHI and oxygen.")
    left_out: list[dt.date] = Field(
        description="Dates whose sleep time or AHI the evidence does not support. It is in no mean."
    )
    means: dict[Measure, Estimate | None] = Field(
        description="The mean of each measure over these dates, in the unit that its name gives."
    )
    recent_ahi: AhiEstimate | None = Field(
        description="Events per hour in the latest week up to `until`: the figure that alerts use."
    )
    falling_asleep: Regularity | None = Field(description="When sleep usually begins.")
    waking: Regularity | None = Field(description="When sleep usually ends.")


class RasterNight(BaseModel):
    date: dt.date = Field(description="The date of its morning.")
    is_main: bool = Field(description="False for a nap.")
    time_zone: str = Field(description="The IANA zone in which it was slept.")
    in_bed: Period = Field(description="From going to bed to getting up.")
    asleep: list[Period] = Field(description="Each stretch of sleep.")


class Raster(Days):
    time_zone: str = Field(description="The patient's present IANA time zone.")
    nights: list[RasterNight] = Field(description="Nights and naps, oldest first.")


class DataDays(Days):
    days_with_data: int = Field(description="The dates, of these 30, with a recording that counts.")


class CpapDay(BaseModel):
    date: dt.date = Field(description="The date of the morning.")
    hours: float = Field(description="Hours of use.")


class CpapUse(Days):
    """Up to 30 days that end with the last one on the card."""

    days: list[CpapDay] = Field(description="Each of these dates, the unused ones included.")
    mean_hours: float = Field(description="Hours of use a day, over all of these days.")
    days_of_4_hours: int = Field(description="The number of days with at least 4 hours of use.")
    adherent_on: dt.date | None = Field(
        description="When 21 days of 4 hours within 30 were first reached in the first 90 days."
    )


class Usage(BaseModel):
    periods: list[DataDays] = Field(description="Periods of 30 days back from today, newest first.")
    cpap: CpapUse | None = Field(description="Null unless a CPAP's card was uploaded.")
