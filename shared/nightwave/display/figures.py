"""A report's figures in words."""

from typing import NamedTuple

from nightwave.report import Report
from nightwave.sleep.events import EventKind
from nightwave.sleep.statistics import SleepStatistics

UNDEFINED = "n/a"
AHI_CAVEAT = (
    "The AHI is estimated from breathing alone, per hour of estimated sleep. "
    "No oxygen desaturation or arousal was measured."
)


class Figure(NamedTuple):
    label: str
    text: str
    note: str = ""


def duration(minutes: float | None) -> str:
    if minutes is None:
        return UNDEFINED
    hours, rest = divmod(round(minutes), 60)
    return f"{hours} h {rest:02d} min" if hours else f"{round(minutes, 1):g} min"


def number(value: float | None, unit: str = "", digits: int = 1) -> str:
    return UNDEFINED if value is None else f"{value:z.{digits}f} {unit}".strip()


def percent(share: float | None) -> str:
    return number(None if share is None else 100 * share, "%", 0)


def breathing_figures(report: Report) -> list[Figure]:
    apneas = sum(event.kind is EventKind.APNEA for event in report.events)
    kinds = f"{apneas} apneas, {len(report.events) - apneas} hypopneas" if report.events else ""
    return [
        Figure("Estimated AHI", number(report.ahi, "/h"), report.severity or ""),
        Figure("Events in sleep", str(len(report.events)), kinds),
        Figure("Breathing rate", number(report.breathing_rate_per_min, "/min"), "median"),
        Figure("Signal quality", percent(report.quality), "mean"),
        Figure("Staging confidence", percent(report.confidence), "the model's own"),
    ]


def sleep_figures(statistics: SleepStatistics) -> list[Figure]:
    def stage(label: str, minutes: float | None) -> Figure:
        total = statistics.tst_min
        share = f"{percent(minutes / total)} of sleep" if total and minutes is not None else ""
        return Figure(label, duration(minutes), share)

    bouts = statistics.sleep_bouts_min
    return [
        Figure("Time in bed", duration(statistics.tib_min)),
        Figure("Total sleep time", duration(statistics.tst_min)),
        Figure("Sleep efficiency", number(statistics.se_percent, "%")),
        Figure("Sleep latency", duration(statistics.sol_min)),
        Figure("Wake after sleep onset", duration(statistics.waso_min), "with final wake"),
        Figure("REM latency", duration(statistics.rem_latency_min), "from sleep onset"),
        stage("Light sleep", statistics.light_min),
        stage("Deep sleep", statistics.deep_min),
        stage("REM sleep", statistics.rem_min),
        Figure("Unscored", duration(statistics.unscored_min)),
        Figure("Awakenings over 5 min", number(statistics.awakenings_over_5_min, digits=0)),
        Figure(
            "Longest sleep bout",
            duration(max(bouts, default=None)),
            f"of {len(bouts)}" if bouts else "",
        ),
    ]
