"""The one drawing of a hypnogram: for the pages, the HTML report and the PDF."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from markupsafe import Markup

from nightwave.display import svg
from nightwave.report import Report
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import SCORED_STAGES, Hypnogram, Stage

# From top to bottom.
ROWS = (Stage.WAKE, Stage.REM, Stage.LIGHT, Stage.DEEP)

_COLOURS = {
    Stage.WAKE: "#e39b2d",
    Stage.REM: "#a061d1",
    Stage.LIGHT: "#4c9fe0",
    Stage.DEEP: "#27479b",
    Stage.UNSCORED: "#e6e9ef",
}
_EVENT_COLOUR = "#cf3f4f"
_QUALITY_COLOUR = "#3f9b84"
_STRIP_PX = 20
_PROBABILITIES_PX = 48
_SPACE_PX = 8
_AXIS_PX = 20
_MOST_TICKS = 10


class Drawing(NamedTuple):
    svg: Markup
    height_px: float


def stage_label(stage: Stage) -> str:
    return "REM" if stage is Stage.REM else stage.capitalize()


def draw_report(report: Report, zone: tzinfo | None = None) -> Drawing:
    """With its events, the model's probabilities and the signal's quality."""
    return draw_hypnogram(
        report.hypnogram,
        zone,
        events=report.events,
        probabilities=report.stage_probabilities,
        quality=report.epoch_quality,
    )


def draw_hypnogram(
    hypnogram: Hypnogram,
    zone: tzinfo | None = None,
    *,
    events: Sequence[Event] | None = None,
    probabilities: Sequence[Sequence[float] | None] = (),
    quality: Sequence[float] = (),
    row_px: int = 28,
) -> Drawing:
    span_s = hypnogram.duration_s or 1
    y_px = len(ROWS) * row_px
    labels = [svg.row_label(stage_label(s), (at + 0.5) * row_px) for at, s in enumerate(ROWS)]
    shapes = list(_stages(hypnogram, row_px))

    def strip(name: str, height_px: int) -> int:
        nonlocal y_px
        y_px += _SPACE_PX + height_px
        labels.append(svg.row_label(name, y_px - height_px / 2))
        return y_px

    if events is not None:
        shapes.append(_events(events, span_s, strip("Events", _STRIP_PX)))
    if any(probabilities):
        bottom_px = strip("Likelihood", _PROBABILITIES_PX)
        shapes += _probabilities(probabilities, hypnogram.epoch_s, bottom_px)
    if quality:
        bottom_px = strip("Signal", _STRIP_PX)
        area = _area([value * _STRIP_PX for value in quality], hypnogram.epoch_s, bottom_px)
        shapes.append(svg.tag("path", d=area, fill=_QUALITY_COLOUR, class_="quality"))
    parts = [*_axis(hypnogram, zone, y_px), svg.stretched(span_s, y_px, shapes), *labels]
    description = (
        f"Hypnogram of {span_s / 3600:.1f} hours, {hypnogram.sleep_s / 3600:.1f} of them asleep"
    )
    return Drawing(svg.chart(description, y_px + _AXIS_PX, parts), y_px + _AXIS_PX)


def _stages(hypnogram: Hypnogram, row_px: int) -> Iterator[Markup]:
    runs = list(hypnogram.runs())
    middle_px = {stage: (at + 0.5) * row_px for at, stage in enumerate(ROWS)}
    steps = "".join(
        _box(
            after.onset_s,
            middle_px[before.stage],
            hypnogram.duration_s / 1500,
            middle_px[after.stage] - middle_px[before.stage],
        )
        for before, after in pairwise(runs)
        if Stage.UNSCORED not in (before.stage, after.stage)
    )
    yield svg.tag("path", d=steps or None, fill="#b9c2d0", class_="steps")
    for stage in Stage:
        top_px, height_px = 0.0, float(len(ROWS) * row_px)
        if stage in middle_px:
            top_px, height_px = middle_px[stage] - 0.32 * row_px, 0.64 * row_px
        boxes = "".join(
            _box(run.onset_s, top_px, run.duration_s, height_px)
            for run in runs
            if run.stage is stage
        )
        if boxes:
            name = svg.tag("title", stage_label(stage))
            yield svg.tag("path", name, d=boxes, fill=_COLOURS[stage], class_=f"stage-{stage}")


def _events(events: Sequence[Event], span_s: float, bottom_px: int) -> Markup:
    # Wide enough to be seen, even alone in a long night.
    least_s = span_s / 900
    boxes = "".join(
        _box(
            event.onset_s, bottom_px - _STRIP_PX + 3, max(event.duration_s, least_s), _STRIP_PX - 6
        )
        for event in events
    )
    return svg.tag("path", d=boxes or None, fill=_EVENT_COLOUR, class_="events")


def _probabilities(
    probabilities: Sequence[Sequence[float] | None], epoch_s: float, bottom_px: int
) -> Iterator[Markup]:
    """Stacked in the order of the rows: each area is painted over the taller one before it."""
    for at, stage in enumerate(ROWS):
        below = [SCORED_STAGES.index(lower) for lower in ROWS[at:]]
        heights_px = [
            _PROBABILITIES_PX * sum(row[i] for i in below) if row else 0 for row in probabilities
        ]
        area = _area(heights_px, epoch_s, bottom_px)
        yield svg.tag("path", d=area, fill=_COLOURS[stage], class_=f"stage-{stage}")


def _area(heights_px: Sequence[float], epoch_s: float, bottom_px: int) -> str:
    steps = "".join(f"V{bottom_px - height_px:.1f}h{epoch_s:g}" for height_px in heights_px)
    return f"M0 {bottom_px}{steps}V{bottom_px}z"


def _box(x: float, y: float, width: float, height: float) -> str:
    return f"M{x:.1f} {y:.1f}h{width:.1f}v{height:.1f}h{-width:.1f}z"


def _axis(hypnogram: Hypnogram, zone: tzinfo | None, bottom_px: int) -> Iterator[Markup]:
    """Clock time where the start is known, else time from the start."""
    span_s, start = hypnogram.duration_s, hypnogram.start
    choices_s = (60, 300, 900, 1800, 3600, 7200, 10800)
    step_s = next(
        (step for step in choices_s if span_s / step <= _MOST_TICKS),
        21600 * math.ceil(span_s / 216_000),
    )
    first_s = 0.0
    if start is not None:
        # A start without a zone is already clock time.
        zone = (zone or start.tzinfo) if start.tzinfo else UTC
        start = start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)
        local = start.astimezone(zone)
        first_s = -(local.minute * 60 + local.second + local.microsecond / 1e6) % min(step_s, 3600)
    for count in range(int((span_s - first_s) // step_s) + 1 if span_s else 0):
        at_s = first_s + count * step_s
        text = f"{at_s // 3600:.0f}:{at_s % 3600 / 60:02.0f}"
        if start is not None:
            text = f"{(start + timedelta(seconds=round(at_s, 6))).astimezone(zone):%H:%M}"
        x = svg.across(at_s / span_s)
        yield svg.grid_line(x, 0, x, bottom_px + 3)
        # A narrow page hides every other label.
        yield svg.label(text, x, bottom_px + 16, class_="minor" if count % 2 else "")
