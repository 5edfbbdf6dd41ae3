"""The pages' charts, apart from the hypnogram. They get their colours from the stylesheet."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from markupsafe import Markup

from nightwave.care.multi_night import nightly
from nightwave.care.summary import Measure
from nightwave.care.trends import clock_min
from nightwave.display import svg
from nightwave.display.figures import duration, number
from nightwave_api.pages.rendering import TREATMENTS, day_name
from nightwave_api.therapy.schemas import WindowView
from nightwave_api.treatments.schemas import TreatmentView
from nightwave_api.trends.schemas import CpapUse, Raster, RasterNight, Trend


class Scale(NamedTuple):
    title: str
    unit: str
    show: Callable[[float | None], str]
    # The axis is a whole number of these, and at least three.
    step: float
    per_tick_unit: float = 1


SCALES: dict[Measure, Scale] = {
    "ahi": Scale("Estimated AHI", "per hour", lambda value: number(value, "/h"), 5),
    "tst_min": Scale("Total sleep time", "hours", duration, 120, 60),
    "se_percent": Scale("Sleep efficiency", "%", lambda value: number(value, "%", 0), 25),
    "sol_min": Scale("Sleep latency", "minutes", lambda value: number(value, "min", 0), 15),
    "lps_min": Scale(
        "Latency to persistent sleep", "minutes", lambda value: number(value, "min", 0), 15
    ),
    "waso_min": Scale(
        "Wake after sleep onset", "minutes", lambda value: number(value, "min", 0), 15
    ),
    "breathing_rate_per_min": Scale(
        "Breathing rate", "per minute", lambda value: number(value, "/min"), 5
    ),
    "odi3": Scale("Oxygen falls of 3% (ODI3)", "per hour", lambda value: number(value, "/h"), 5),
    "t90_min": Scale("Oxygen under 90%", "minutes", lambda value: number(value, "min", 0), 10),
}
_CPAP_SCALE = Scale("CPAP use", "hours", lambda value: number(value, "h"), 4)

_TOP_PX, _BOTTOM_PX, _AXIS_PX = 18, 122, 20


class _Bar(NamedTuple):
    day: date
    value: float
    tone: str = ""
    remark: str = ""


def trend_charts(trend: Trend, treatments: Sequence[TreatmentView]) -> dict[Measure, Markup]:
    """A chart for each measure that any night has."""
    marks = {each.starts_on: TREATMENTS[each.kind] for each in treatments}
    return {
        measure: _bar_chart(scale, bars, _shown(trend), marks)
        for measure, scale in SCALES.items()
        if (bars := _bars(trend, measure))
    }


def cpap_chart(use: CpapUse) -> Markup:
    """A bar for each day's hours of use."""
    bars = [_Bar(each.date, each.hours) for each in use.days]
    days = max(7, len(bars))
    return _bar_chart(_CPAP_SCALE, bars, (use.until - timedelta(days=days - 1), days), {})


def _bars(trend: Trend, measure: Measure) -> list[_Bar]:
    """Supported values in colour; in grey, those that are no more than a lower bound."""
    sleeps = sorted(trend.nights + trend.naps, key=lambda each: each.date)
    grades = defaultdict(set)
    for each in sleeps:
        if measure == "ahi" and each.supported("ahi") is not None:
            grades[each.date].add(each.severity)
    tones = {day: f"tone-{own.pop() or 'ungraded'}" for day, own in grades.items() if len(own) == 1}
    bars = [_Bar(day, value, tones.get(day, "")) for day, value in nightly(sleeps, measure)]
    days = {bar.day for bar in bars}
    return bars + [
        _Bar(night.date, value, "left-out", " (too little was observed)")
        for night in trend.nights
        if night.date not in days and (value := getattr(night, measure, None)) is not None
    ]


def _bar_chart(
    scale: Scale, bars: Sequence[_Bar], shown: tuple[date, int], marks: Mapping[date, str]
) -> Markup:
    """A bar for each night, and a line on the evening of each mark."""
    since, days = shown
    until = since + timedelta(days=days - 1)
    highest = max(bar.value for bar in bars)
    step = scale.step * max(1, math.ceil(highest / scale.step / 5))
    steps = max(3, math.ceil(highest / step))

    def y_px(value: float) -> float:
        return _BOTTOM_PX - (_BOTTOM_PX - _TOP_PX) * value / (steps * step)

    def x(day: date, within: float) -> str:
        return svg.across(((day - since).days + within) / days)

    parts = []
    for value in (at * step for at in range(steps + 1)):
        parts += [svg.grid_line("0", y_px(value), "100%", y_px(value))]
        parts += [svg.row_label(f"{value / scale.per_tick_unit:g}", y_px(value))]
    for bar in bars:
        hint = svg.tag("title", f"{day_name(bar.day)}: {scale.show(bar.value)}{bar.remark}")
        height_px = max(1.5, _BOTTOM_PX - y_px(bar.value))
        box = {"x": x(bar.day, 0.14), "width": svg.across(0.72 / days), "y": _BOTTOM_PX - height_px}
        parts.append(
            svg.tag("rect", hint, **box, height=height_px, rx=1.5, class_=f"bar {bar.tone}")
        )
    for day, label in marks.items():
        if since <= day <= until:
            at = x(day, 1)
            parts.append(svg.tag("line", x1=at, x2=at, y1=14, y2=_BOTTOM_PX, class_="mark"))
            parts.append(svg.label(label, at, 10, class_="strong"))
    every = math.ceil(days / 4 / 7) * 7 if days > 7 else 2
    for day in (until - timedelta(days=back) for back in range(0, days, every)):
        parts.append(svg.label(f"{day.day} {day:%b}", x(day, 0.5), _BOTTOM_PX + 16))
    description = f"{scale.title} by night, up to {until}"
    return svg.chart(description, _BOTTOM_PX + _AXIS_PX, parts, "chart narrow-gutter")


def raster_chart(raster: Raster, windows: Sequence[WindowView]) -> Markup:
    """A row for each date, across the clock of the place where it was slept."""
    since, days = _shown(raster)
    row_px = max(3, min(16, 420 // days))

    def hours(night: RasterNight, moment: datetime) -> float:
        """From the midnight that begins its date."""
        wall = moment.astimezone(ZoneInfo(night.time_zone)).replace(tzinfo=None)
        return (wall - datetime.combine(night.date, time())) / timedelta(hours=1)

    def box(day: date, from_h: float, to_h: float, inset: float, class_: str) -> Markup:
        y_px = _AXIS_PX + ((day - since).days + inset) * row_px
        x, width = (
            svg.across((from_h - first_h) / span_h),
            svg.across(max(0, to_h - from_h) / span_h),
        )
        return svg.tag(
            "rect", x=x, width=width, y=y_px, height=(1 - 2 * inset) * row_px, class_=class_
        )

    prescribed = list(_prescribed_hours(raster, windows))
    edges_h = [hours(night, at) for night in raster.nights for at in night.in_bed]
    edges_h += [edge for _, *edges in prescribed for edge in edges]
    first_h = math.floor(min(edges_h, default=-2))
    span_h = max(1, math.ceil(max(edges_h, default=8)) - first_h)
    height_px = _AXIS_PX + days * row_px
    parts = [box(*each, 0, "window") for each in prescribed]
    for count, hour in enumerate(range(first_h, first_h + span_h + 1, math.ceil(span_h / 12))):
        x = svg.across((hour - first_h) / span_h)
        parts.append(svg.grid_line(x, _AXIS_PX - 3, x, height_px))
        parts.append(svg.label(f"{hour % 24:02d}:00", x, 12, class_="minor" if count % 2 else ""))
    for night in raster.nights:
        for class_, periods in (("in-bed", [night.in_bed]), ("asleep", night.asleep)):
            day = night.date
            parts += [
                box(day, hours(night, start), hours(night, end), 0.15, class_)
                for start, end in periods
            ]
    for row in range(days - 1, -1, -math.ceil(24 / row_px)):
        day = since + timedelta(days=row)
        parts.append(svg.row_label(f"{day.day} {day:%b}", _AXIS_PX + (row + 0.5) * row_px))
    return svg.chart(f"Sleep by clock time on {days} days", height_px + 4, parts)


def trace_chart() -> Markup:
    """The frame for the last minute of breathing, which the page's script draws."""
    line = svg.tag("path", class_="trace", vector_effect="non-scaling-stroke")
    return svg.chart(
        "The last minute of breathing", 52, [svg.stretched(60, 52, [line])], "chart no-gutter"
    )


def _shown(period: Trend | Raster) -> tuple[date, int]:
    """The first date and the number of days: none from before the first night, but a week."""
    naps = period.naps if isinstance(period, Trend) else []
    dates = [night.date for night in period.nights] + [nap.date for nap in naps]
    first = min([period.until - timedelta(days=6), *dates])
    since = max(period.since, first)
    return since, (period.until - since).days + 1


def _prescribed_hours(
    raster: Raster, windows: Sequence[WindowView]
) -> Iterator[tuple[date, float, float]]:
    for window in windows:
        rise_h = clock_min(window.rise_time) / 60
        length_h = (rise_h - clock_min(window.bedtime) / 60) % 24
        first = max(_shown(raster)[0], window.starts_on + timedelta(days=1))
        for offset in range((min(raster.until, window.ends_on or raster.until) - first).days + 1):
            yield first + timedelta(days=offset), rise_h - length_h, rise_h
