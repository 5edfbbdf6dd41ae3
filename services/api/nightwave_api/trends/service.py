"""A patient's figures and hours of sleep over a range of dates."""

import datetime as dt
from collections.abc import Iterable
from typing import get_args
from zoneinfo import ZoneInfo

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from nightwave.care.multi_night import mean_of, weekly_ahi
from nightwave.care.summary import DatedNight, Measure
from nightwave.care.trends import (
    at_clock,
    clock_min,
    clock_spread_min,
    usual_clock_min,
)
from nightwave.care.usage import PERIOD_DAYS, adherent_on, is_full_use
from nightwave.sleep.periods import Period
from nightwave_api.access import SIGNED_IN, Caller, allow
from nightwave_api.local_time import today_for
from nightwave_api.trends.schemas import (
    CpapDay,
    CpapUse,
    DataDays,
    Days,
    Raster,
    RasterNight,
    Regularity,
    Trend,
    Usage,
)
from nightwave_platform.store.clinic.history import latest_date, recent_sleeps, sleeps_between
from nightwave_platform.store.clinic.uploads import cpap_hours
from nightwave_platform.store.nights.reports import ASSESSED
from nightwave_platform.store.nights.standing import COUNTS
from nightwave_platform.store.tables import Night, Patient, Revision, Treatment

_MOST_PERIODS = 12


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
    sleeps = sleeps_between(db, patient, days.since, days.until)
    nights = [each for each in sleeps if each.is_main]
    recent = recent_sleeps(db, patient, days.until)
    child = bool(recent) and patient.is_child_on(recent[-1].date)
    onsets = ((n, n.fell_asleep_at) for n in nights if n.supported("sol_min") is not None)
    wakings = ((n, n.woke_at) for n in nights if n.supported("tst_min") is not None)
    return Trend(
        **vars(days),
        nights=nights,
        naps=[each for each in sleeps if not each.is_main],
        left_out=sorted({night.date for night in nights if _is_left_out(night)}),
        means={measure: mean_of(sleeps, measure) for measure in get_args(Measure)},
        recent_ahi=weekly_ahi(recent, child=child),
        falling_asleep=_regularity(onsets),
        waking=_regularity(wakings),
    )


@allow(SIGNED_IN)
def raster(db: Session, caller: Caller, patient: Patient, days: Days) -> Raster:
    """When the patient was in bed and asleep on these dates."""
    rows = db.execute(
        select(Night, Revision.summary["start"].as_string(), Revision.sleep_edges_s)
        .join(Revision, ASSESSED)
        .where(Night.patient_id == patient.id, COUNTS)
        .where(Night.date.between(days.since, days.until))
        .order_by(Night.starts_at)
    )
    nights = []
    for night, start, edges_s in rows:
        edges = [dt.datetime.fromisoformat(start) + dt.timedelta(seconds=at_s) for at_s in edges_s]
        asleep = list(map(Period, edges[::2], edges[1::2]))
        nights.append(
            RasterNight(
                date=night.date,
                is_main=night.is_main,
                time_zone=night.time_zone or patient.time_zone,
                in_bed=night.period,
                asleep=asleep,
            )
        )
    return Raster(**vars(days), time_zone=patient.time_zone, nights=nights)


@allow(SIGNED_IN)
def usage(db: Session, caller: Caller, patient: Patient) -> Usage:
    """The days with data in each 30 since the first, and the hours of CPAP use."""
    today, period = today_for(patient), dt.timedelta(days=PERIOD_DAYS)
    recorded = select(Night.date).where(Night.patient_id == patient.id, COUNTS)
    measured = Revision.summary["unscored_min"].as_float() < Revision.summary["tib_min"].as_float()
    has_oxygen = Revision.summary["oximetry"]["valid_min"].as_float() > 0
    dates = set(db.scalars(recorded.join(Revision, ASSESSED).where(measured | has_oxygen)))
    ends = [today - back * period for back in range(_MOST_PERIODS)]
    periods = [
        DataDays(
            since=end - period + dt.timedelta(days=1),
            until=end,
            days_with_data=sum(end - period < day <= end for day in dates),
        )
        for end in ends
        if end == today or end >= min(dates, default=today)
    ]
    return Usage(periods=periods, cpap=_cpap_use(db, patient))


def _cpap_use(db: Session, patient: Patient) -> CpapUse | None:
    """Days after the card's last one are unknown, and are not counted as unused."""
    hours = cpap_hours(db, patient.id, dt.date.min, dt.date.max)
    if not hours:
        return None
    until = max(hours)
    since = max(min(hours), until - dt.timedelta(days=PERIOD_DAYS - 1))
    dates = (since + dt.timedelta(days=at) for at in range((until - since).days + 1))
    days = [CpapDay(date=day, hours=round(hours.get(day, 0), 2)) for day in dates]
    first_evening = db.scalar(
        select(func.max(Treatment.starts_on))
        .filter_by(patient_id=patient.id, kind="cpap")
        .where(Treatment.starts_on < until)
    )
    began = first_evening + dt.timedelta(days=1) if first_evening else min(hours)
    return CpapUse(
        since=since,
        until=until,
        days=days,
        mean_hours=round(sum(day.hours for day in days) / len(days), 2),
        days_of_4_hours=sum(is_full_use(hours.get(day.date, 0)) for day in days),
        adherent_on=adherent_on(hours, began),
    )


def _is_left_out(night: DatedNight) -> bool:
    lacking = night.supported("tst_min") is None or night.supported("ahi") is None
    return lacking and night.has_breathing


def _regularity(moments: Iterable[tuple[DatedNight, dt.datetime | None]]) -> Regularity | None:
    times_min = [clock_min(at.astimezone(ZoneInfo(night.time_zone))) for night, at in moments if at]
    if not times_min:
        return None
    return Regularity(
        usual=at_clock(usual_clock_min(times_min)), spread_min=clock_spread_min(times_min)
    )
