"""The pages' charts, apart from the hypnogram. They get their colours from the stylesheet."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from markupsafe import Markup

from nightwave.display import svg
from nightwave.display.figures import duration, number
from nightwave.sleep.summary import Measure
from nightwave.sleep.trends import clock_min
from nightwave_api.devices.room import Room
from nightwave_api.live.epochs import EpochView
from nightwave_api.pages.rendering import TREATMENTS, day_name
from nightwave_api.therapy.schemas import WindowView
from nightwave_api.treatments.schemas import TreatmentView
from nightwave_api.trends.schemas import Raster, Trend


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
    "waso_min": Scale(
        "Wake after sleep onset", "minutes", lambda value: number(value, "min", 0), 15
    ),
    "breathing_rate_per_min": Scale(
        "Breathing rate", "per minute", lambda value: number(value, "/min"), 5
    ),
}

_TOP_PX, _BOTTOM_PX, _AXIS_PX = 18, 122, 20


def trend_chart(trend: Trend, measure: Measure, treatments: Sequence[TreatmentView]) -> Markup:
    """A bar for each night, and a line where a treatment began."""
    scale, (since, days) = SCALES[measure], _shown(trend)
    points = [
        (night, value) for night in trend.nights if (value := getattr(night, measure)) is not None
    ]
    highest = max((value for _, value in points), default=0)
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
    for night, value in points:
        left_out = night.date in trend.left_out
        hint = f"{day_name(night.date)}: {scale.show(value)}" + (
            " (poor signal)" if left_out else ""
        )
        height_px = max(1.5, _BOTTOM_PX - y_px(value))
        tone = "left-out" if left_out else f"tone-{night.severity}" if measure == "ahi" else ""
        box = {
            "x": x(night.date, 0.14),
            "width": svg.across(0.72 / days),
            "y": _BOTTOM_PX - height_px,
        }
        parts.append(
            svg.tag(
                "rect",
                svg.tag("title", hint),
                **box,
                height=height_px,
                rx=1.5,
                class_=f"bar {tone}",
            )
        )
    for treatment in treatments:
        if since <= treatment.starts_on <= trend.until:
            at = x(treatment.starts_on, 1)
            parts.append(svg.tag("line", x1=at, x2=at, y1=14, y2=_BOTTOM_PX, class_="mark"))
            parts.append(svg.label(TREATMENTS[treatment.kind], at, 10, class_="strong"))
    every = math.ceil(days / 4 / 7) * 7 if days > 7 else 2
    for day in (trend.until - timedelta(days=back) for back in range(0, days, every)):
        parts.append(svg.label(f"{day.day} {day:%b}", x(day, 0.5), _BOTTOM_PX + 16))
    description = f"{scale.title} on {len(points)} nights up to {trend.until}"
    return svg.chart(description, _BOTTOM_PX + _AXIS_PX, parts, "chart narrow-gutter")


def raster_chart(raster: Raster, windows: Sequence[WindowView]) -> Markup:
    """A row for each date, across the patient's clock."""
    zone, (since, days) = ZoneInfo(raster.time_zone), _shown(raster)
    row_px = max(3, min(16, 420 // days))

    def hours(day: date, moment: datetime) -> float:
        """From the midnight that begins `day`."""
        wall = moment.astimezone(zone).replace(tzinfo=None)
        return (wall - datetime.combine(day, time())) / timedelta(hours=1)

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
    edges_h = [hours(night.date, at) for night in raster.nights for at in night.in_bed]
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
                box(day, hours(day, start), hours(day, end), 0.15, class_) for start, end in periods
            ]
    for row in range(days - 1, -1, -math.ceil(24 / row_px)):
        day = since + timedelta(days=row)
        parts.append(svg.row_label(f"{day.day} {day:%b}", _AXIS_PX + (row + 0.5) * row_px))
    return svg.chart(f"Sleep by clock time on {days} days", height_px + 4, parts)


def trace_chart(epochs: Sequence[EpochView]) -> Markup:
    """The last minute of breathing."""
    path, pen = [], "M"
    for index, epoch in enumerate(epochs, 2 - len(epochs)):
        for at, point in enumerate(epoch.trace or [None]):
            if point is not None:
                path.append(f"{pen}{30 * (index + at / len(epoch.trace)):.2f} {26 - point / 5:.1f}")
            pen = "M" if point is None else "L"
    line = svg.tag(
        "path", d="".join(path) or None, class_="trace", vector_effect="non-scaling-stroke"
    )
    return svg.chart(
        "The last minute of breathing", 52, [svg.stretched(60, 52, [line])], "chart no-gutter"
    )


def room_map(room: Room) -> Markup:
    """From above, in centimetres, with the radar at the bottom."""
    places = [(0.0, 0.0), *((s.x_m, s.y_m) for s in room.last_week)]
    places += [corner for bed in room.beds for corner in bed.area.outline_m]
    xs, ys = [100 * x for x, _ in places], [-100 * y for _, y in places]
    left, top = min(xs) - 50, min(ys) - 50
    view = f"{left:.0f} {top:.0f} {max(xs) + 50 - left:.0f} {max(ys) + 50 - top:.0f}"
    busiest_s = max((square.occupied_s for square in room.last_week), default=0) or 1
    parts = [
        svg.tag(
            "rect",
            x=100 * (square.x_m - square.size_m / 2),
            y=-100 * (square.y_m + square.size_m / 2),
            width=100 * square.size_m,
            height=100 * square.size_m,
            opacity=0.75 * math.sqrt(square.occupied_s / busiest_s),
            class_="bar",
        )
        for square in room.last_week
    ]
    for bed in room.beds:
        corners = " ".join(f"{100 * x:.0f},{-100 * y:.0f}" for x, y in bed.area.outline_m)
        top_m = max(y for _, y in bed.area.outline_m)
        parts.append(svg.tag("polygon", points=corners, class_="bed"))
        parts.append(
            svg.label(
                f"Bed {bed.bed}", 100 * bed.area.centre_m[0], -100 * top_m - 10, class_="strong"
            )
        )
    parts += [svg.tag("circle", r=8, class_="asleep"), svg.label("Radar", 0, 32)]
    return svg.tag(
        "svg",
        *parts,
        viewBox=view,
        font_size=20,
        role="img",
        aria_label="Map of the room",
        class_="room",
    )


def _shown(period: Trend | Raster) -> tuple[date, int]:
    """The first date and the number of days: none from before the first night, but a week."""
    first = min([period.until - timedelta(days=6), *(night.date for night in period.nights)])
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
