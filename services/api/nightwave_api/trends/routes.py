import datetime as dt
from dataclasses import dataclass
from typing import Annotated, get_args

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel
from sqlalchemy import select

from nightwave.sleep.attention import usable_nights
from nightwave.sleep.nights import Period
from nightwave.sleep.summary import DatedNight, Measure, values_of
from nightwave.sleep.trends import (
    Estimate,
    at_clock,
    clock_min,
    clock_spread_min,
    mean_estimate,
    usual_clock_min,
)
from nightwave_api.access import ThePatient
from nightwave_api.context import Db
from nightwave_api.fields import Day
from nightwave_api.local_time import today_for, zone_of
from nightwave_platform.store.history import latest_date, main_sleeps, thresholds_of
from nightwave_platform.store.reports import CURRENT
from nightwave_platform.store.tables import Night, Revision

router = APIRouter(prefix="/patients/{patient_id}", tags=["trends"])


@dataclass(frozen=True)
class Days:
    since: dt.date
    until: dt.date


def days_up_to(
    patient: ThePatient,
    db: Db,
    days: Annotated[int, Query(ge=1, le=3660)] = 30,
    until: Day | None = None,
) -> Days:
    until = until or latest_date(db, patient.id) or today_for(patient)
    return Days(until - dt.timedelta(days=days - 1), until)


TheDays = Annotated[Days, Depends(days_up_to)]


class Regularity(BaseModel):
    usual: dt.time
    # The standard deviation; None for fewer than three nights.
    spread_min: float | None


class Trend(BaseModel):
    since: dt.date
    until: dt.date
    nights: list[DatedNight]
    # Dates whose night has too much unscored time to count in what follows.
    left_out: list[dt.date]
    means: dict[Measure, Estimate | None]
    # Of the last seven nights that have an AHI: one night often misgrades severity.
    recent_ahi: Estimate | None
    falling_asleep: Regularity | None
    waking: Regularity | None


class RasterNight(BaseModel):
    date: dt.date
    is_main: bool
    in_bed: Period
    asleep: list[Period]


class Raster(BaseModel):
    since: dt.date
    until: dt.date
    time_zone: str
    nights: list[RasterNight]


@router.get("/trend")
def trend(patient: ThePatient, days: TheDays, db: Db) -> Trend:
    """Main sleeps of the `days` up to `until`, which is the latest night unless given."""
    nights = main_sleeps(db, patient.id, days.since, days.until)
    usable = usable_nights(nights, thresholds_of(db, patient))

    def regularity(moments: list[dt.datetime | None]) -> Regularity | None:
        times_min = [clock_min(at.astimezone(zone_of(patient))) for at in moments if at]
        if not times_min:
            return None
        return Regularity(
            usual=at_clock(usual_clock_min(times_min)), spread_min=clock_spread_min(times_min)
        )

    return Trend(
        **vars(days),
        nights=nights,
        left_out=sorted({night.date for night in nights} - {night.date for night in usable}),
        means={measure: mean_estimate(values_of(usable, measure)) for measure in get_args(Measure)},
        recent_ahi=mean_estimate(values_of(usable, "ahi")[-7:]),
        falling_asleep=regularity([night.fell_asleep_at for night in usable]),
        waking=regularity([night.woke_at for night in usable]),
    )


@router.get("/raster")
def raster(patient: ThePatient, days: TheDays, db: Db) -> Raster:
    """When the patient was in bed and asleep, naps included."""
    rows = db.execute(
        select(Night, Revision.summary["start"].as_string(), Revision.sleep_edges_s)
        .join(Revision, CURRENT)
        .where(Night.patient_id == patient.id, Night.superseded_at.is_(None))
        .where(Night.date.between(days.since, days.until))
        .order_by(Night.starts_at)
    )
    nights = []
    for night, start, edges_s in rows:
        edges = [dt.datetime.fromisoformat(start) + dt.timedelta(seconds=at_s) for at_s in edges_s]
        asleep = list(map(Period, edges[::2], edges[1::2]))
        nights.append(
            RasterNight(date=night.date, is_main=night.is_main, in_bed=night.period, asleep=asleep)
        )
    return Raster(**vars(days), time_zone=patient.time_zone, nights=nights)
