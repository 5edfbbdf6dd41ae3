"""The one drawing of a hypnogram: for the pages, the HTML report and the PDF."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import groupby, pairwise
from typing import NamedTuple

from markupsafe import Markup

from nightwave.display import svg
from nightwave.display.figures import is_oximetry_only
from nightwave.report import Report
from nightwave.signal.evidence import WEAK, Evidence
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES, Hypnogram, Stage

# From top to bottom.
ROWS = (Stage.WAKE, Stage.REM, Stage.LIGHT, Stage.DEEP)
EVIDENCE_LABELS: dict[str, str] = {
    Evidence.BODY: "Breathing",
    # A belt that has come off looks like an empty bed.
    Evidence.EMPTY: "Nobody seen",
    WEAK: "Weak signal",
    Evidence.NO_BODY: "Not a body",
    Evidence.NO_DATA: "No data",
}

_COLOURS = {
    Stage.WAKE: "#e39b2d",
    Stage.REM: "#a061d1",
    Stage.LIGHT: "#4c9fe0",
    Stage.DEEP: "#27479b",
    Stage.UNSCORED: "#e6e9ef",
}
_EVENT_COLOUR = "#cf3f4f"
_QUALITY_COLOUR = "#9aa7ba"
_OXYGEN_COLOUR = "#7fb8c9"
_EVIDENCE_COLOURS: dict[str, str] = {
    WEAK: "#b58bb0",
    Evidence.BODY: "#8fcfb9",
    Evidence.EMPTY: "#d9c9a3",
    Evidence.NO_BODY: "#d2691e",
    Evidence.NO_DATA: "#4a5568",
}
_SPACE_PX = 5
_LEGEND_PX = 16
# A strip this high has room for a scale.
_TALL_PX = 60
# No mark is narrower than the night divided by this.
_MOST_MARKS = 900
_AXIS_PX = 20
_MOST_TICKS = 10


class Drawing(NamedTuple):
    svg: Markup
    height_px: float


def stage_label(stage: Stage) -> str:
    return "REM" if stage is Stage.REM else stage.capitalize()


class _Sheet:
    """A drawing that grows downwards, a labelled strip at a time."""

    def __init__(self, spare_s: float = 0) -> None:
        self.spare_s = spare_s
        self.bottom_px = 0
        self.shapes: list[Markup] = []
        self.labels: list[Markup] = []

    def strip(self, name: str, height_px: int) -> int:
        """Make room for a strip, and give the y of its lower edge."""
        self.bottom_px += _SPACE_PX + height_px
        self.labels.append(svg.row_label(name, self.bottom_px - height_px / 2))
        return self.bottom_px

    def add_stages(self, hypnogram: Hypnogram, row_px: int) -> None:
        self.bottom_px = len(ROWS) * row_px
        self.shapes += _stages(hypnogram, row_px, can_grow=self.spare_s > 0)
        for at, stage in enumerate(ROWS):
            self.labels.append(svg.row_label(stage_label(stage), (at + 0.5) * row_px))

    def finish(
        self,
        hypnogram: Hypnogram,
        zone: tzinfo | None,
        description: str,
        legend: Sequence[str] = (),
    ) -> Drawing:
        height_px = self.bottom_px + _AXIS_PX + (_LEGEND_PX if legend else 0)
        span_s = hypnogram.duration_s + self.spare_s
        end_s = round(hypnogram.duration_s) if self.spare_s else None
        parts = [
            *_axis(hypnogram.start, span_s, zone, self.bottom_px),
            svg.stretched(span_s or 1, self.bottom_px, self.shapes, data_end_s=end_s),
            *self.labels,
            *_legend(legend, height_px),
        ]
        return Drawing(svg.chart(description, height_px, parts), height_px)


def draw_hypnogram(
    hypnogram: Hypnogram, zone: tzinfo | None = None, *, row_px: int = 28, spare_s: float = 0
) -> Drawing:
    """Draw the stages alone.

    `spare_s` leaves room for a script to add epochs: from `data-end-s` on, each as the
    `data-epoch` of its stage's path.
    """
    sheet = _Sheet(spare_s)
    sheet.add_stages(hypnogram, row_px)
    return sheet.finish(hypnogram, zone, _describe(hypnogram))


def draw_report(report: Report, zone: tzinfo | None = None, *, row_px: int = 24) -> Drawing:
    """Draw the stages over the evidence, events, oxygen, likelihoods and signal quality."""
    sheet, hypnogram, spo2 = _Sheet(), report.hypnogram, report.epoch_spo2_percent
    if is_oximetry_only(report):
        _add_oxygen(sheet, spo2, 5 * row_px)
        description = f"Oxygen saturation over {hypnogram.duration_s / 3600:.1f} hours"
        return sheet.finish(hypnogram, zone, description)
    thin_px, findings = row_px * 2 // 3, report.epoch_findings
    sheet.add_stages(hypnogram, row_px)
    if report.epoch_evidence:
        sheet.shapes += _evidence(report, sheet.strip("Evidence", thin_px), thin_px)
    bottom_px = sheet.strip("Events", thin_px)
    sheet.shapes.append(_events(report.events, hypnogram.duration_s, bottom_px, thin_px))
    _add_oxygen(sheet, spo2, 2 * row_px)
    if any(report.stage_probabilities):
        bottom_px = sheet.strip("Likelihood", 2 * thin_px)
        sheet.shapes += _probabilities(report.stage_probabilities, bottom_px, 2 * thin_px)
        sheet.shapes += _overrides(report, bottom_px - 2 * thin_px)
    if report.epoch_quality:
        heights_px = [value * thin_px for value in report.epoch_quality]
        area = _area(heights_px, sheet.strip("Quality", thin_px))
        sheet.shapes.append(svg.tag("path", d=area, fill=_QUALITY_COLOUR, class_="quality"))
    legend = [state for state in EVIDENCE_LABELS if state in findings]
    return sheet.finish(hypnogram, zone, _describe(hypnogram), legend)


def _describe(hypnogram: Hypnogram) -> str:
    hours, asleep = hypnogram.duration_s / 3600, hypnogram.sleep_s / 3600
    return f"Hypnogram of {hours:.1f} hours, {asleep:.1f} of them asleep"


def _stages(hypnogram: Hypnogram, row_px: int, *, can_grow: bool) -> Iterator[Markup]:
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
        if boxes or can_grow:
            name = svg.tag("title", stage_label(stage))
            epoch = _box(0, top_px, EPOCH_S, height_px).lower() if can_grow else None
            paint = {"fill": _COLOURS[stage], "class_": f"stage-{stage}"}
            yield svg.tag("path", name, d=boxes or None, **paint, data_epoch=epoch)


def _evidence(report: Report, bottom_px: int, height_px: int) -> Iterator[Markup]:
    """A colour for each state. A short outage is drawn wide enough to be seen."""
    least_s = report.duration_s / _MOST_MARKS
    runs = dict.fromkeys(EVIDENCE_LABELS, "")
    onset_s = 0
    for state, epochs in groupby(report.epoch_findings):
        length_s = len(list(epochs)) * EPOCH_S
        runs[state] += _box(onset_s, bottom_px - height_px, max(length_s, least_s), height_px)
        onset_s += length_s
    for state, boxes in runs.items():
        if boxes:
            name = svg.tag("title", EVIDENCE_LABELS[state])
            yield svg.tag("path", name, d=boxes, **_evidence_paint(state))


def _evidence_paint(state: str) -> dict[str, str]:
    return {"fill": _EVIDENCE_COLOURS[state], "class_": f"evidence-{state}"}


def _legend(states: Sequence[str], bottom_px: int) -> Iterator[Markup]:
    # A long legend begins in the gutter, so that it fits on a phone.
    left_px = 0 if len(states) <= 2 else 4 - svg.GUTTER_PX
    for state in states:
        words = EVIDENCE_LABELS[state]
        size = {"width": 9, "height": 9, "rx": 2}
        yield svg.tag("rect", x=left_px, y=bottom_px - 12, **size, **_evidence_paint(state))
        yield svg.label(words, left_px + 13, bottom_px - 3, "start")
        left_px += 22 + round(6.6 * len(words))


def _events(events: Sequence[Event], span_s: float, bottom_px: int, height_px: int) -> Markup:
    least_s = span_s / _MOST_MARKS
    boxes = "".join(
        _box(event.onset_s, bottom_px - height_px, max(event.duration_s, least_s), height_px)
        for event in events
    )
    return svg.tag("path", d=boxes or None, fill=_EVENT_COLOUR, class_="events")


def _add_oxygen(sheet: _Sheet, spo2: Sequence[float | None], height_px: int) -> None:
    """Each epoch hangs from 100% down to its lowest SpO2, and the part under 90% stands out."""
    if not (valid := [value for value in spo2 if value is not None]):
        return
    floor = min(80, 10 * math.floor(min(valid) / 10))
    is_tall = height_px >= _TALL_PX
    top_px = sheet.strip("" if is_tall else "SpO2", height_px) - height_px
    px_per_point = height_px / (100 - floor)
    for limit, colour, name in ((100, _OXYGEN_COLOUR, "oxygen"), (90, _EVENT_COLOUR, "events")):
        depths_px = [0 if v is None else min(0, v - limit) * px_per_point for v in spo2]
        area = _area(depths_px, top_px + (100 - limit) * px_per_point)
        sheet.shapes.append(svg.tag("path", d=area, fill=colour, class_=name))
    for level in range(floor, 101, 10) if is_tall else (90,):
        y_px = top_px + (100 - level) * px_per_point
        sheet.labels.append(svg.grid_line("0", y_px, "100%", y_px))
        if is_tall:
            sheet.labels.append(svg.row_label(f"{'SpO2 ' if level == 90 else ''}{level}%", y_px))


def _probabilities(
    probabilities: Sequence[Sequence[float] | None], bottom_px: int, height_px: int
) -> Iterator[Markup]:
    """Stacked in the order of the rows: each area is painted over the taller one before it."""
    for at, stage in enumerate(ROWS):
        below = [SCORED_STAGES.index(lower) for lower in ROWS[at:]]
        heights_px = [height_px * sum(row[i] for i in below) if row else 0 for row in probabilities]
        area = _area(heights_px, bottom_px)
        yield svg.tag("path", d=area, fill=_COLOURS[stage], class_=f"stage-{stage}")


def _overrides(report: Report, top_px: int) -> Iterator[Markup]:
    """A tick over each epoch whose stage is not the one that its likelihoods give."""
    width_s = max(EPOCH_S, report.duration_s / _MOST_MARKS)
    onsets_s = (at * EPOCH_S for at, is_over in enumerate(report.epoch_overridden) if is_over)
    if boxes := "".join(_box(onset_s, top_px - 3, width_s, 3) for onset_s in onsets_s):
        name = svg.tag("title", "The model said wake, and an event showed sleep")
        yield svg.tag("path", name, d=boxes, fill=_EVENT_COLOUR, class_="overridden")


def _area(heights_px: Sequence[float], base_px: float) -> str:
    steps = "".join(f"V{base_px - height_px:.1f}h{EPOCH_S:g}" for height_px in heights_px)
    return f"M0 {base_px:.1f}{steps}V{base_px:.1f}z"


def _box(x: float, y: float, width: float, height: float) -> str:
    return f"M{x:.1f} {y:.1f}h{width:.1f}v{height:.1f}h{-width:.1f}z"


def _axis(
    start: datetime | None, span_s: float, zone: tzinfo | None, bottom_px: int
) -> Iterator[Markup]:
    """Clock time where the start is known, else time from the start."""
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
