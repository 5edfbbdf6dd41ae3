"""A patient's figures and hours of sleep over a range of dates."""

import datetime as dt
from typing import get_args

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.sleep.attention import usable_nights
from nightwave.sleep.nights import Period
from nightwave.sleep.summary import Measure, values_of
from nightwave.sleep.trends import (
    at_clock,
    clock_min,
    clock_spread_min,
    mean_estimate,
    usual_clock_min,
)
from nightwave_api.access import SIGNED_IN, Caller, allow
from nightwave_api.local_time import today_for, zone_of
from nightwave_api.trends.schemas import Days, Raster, RasterNight, Regularity, Trend
from nightwave_platform.store.history import latest_date, main_sleeps, thresholds_of
from nightwave_platform.store.reports import CURRENT
from nightwave_platform.store.tables import Night, Patient, Revision


@allow(SIGNED_IN)
def days_up_to(
    db: Session, caller: Caller, patient: Patient, days: int, until: dt.date | None = None
) -> Days:
    """The `days` dates that end with `until`, or else with the patient's latest night."""
    until = until or latest_date(db, patient.id) or today_for(patient)
    return Days(since=until - dt.timedelta(days=days - 1), until=until)


@allow(SIGNED_IN)
def trend(db: Session, caller: Caller, patient: Patient, days: Days) -> Trend:
    """The nights of these dates, and what they say together."""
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


@allow(SIGNED_IN)
def raster(db: Session, caller: Caller, patient: Patient, days: Days) -> Raster:
    """When the patient was in bed and asleep on these dates."""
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
