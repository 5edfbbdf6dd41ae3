"""A report's figures in words. Each one that the evidence does not support says why."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nightwave.report import Report, SignalUse
from nightwave.signal.recording import SignalKind
from nightwave.sleep.events import EventKind, Severity, ahi_error
from nightwave.sleep.statistics import SleepStatistics

UNDEFINED = "n/a"
AHI_CAVEAT = (
    "The AHI is estimated from breathing alone, per hour of estimated sleep. "
    "No oxygen desaturation or arousal went into it."
)
_AHI_CAVEAT_WITH_OXIMETRY = (
    "The AHI is estimated from breathing and oximetry, per hour of estimated sleep. "
    "No EEG went into it, so hypopneas that end only in an arousal can be missed."
)
_OXIMETRY_CAVEAT = (
    "Without a breathing signal, neither sleep nor the AHI can be estimated. "
    "Normal oximetry does not rule sleep apnea out."
)
_PRESENCE = "The sensor told when somebody was in bed; used for the time in bed."
_KINDS = {
    SignalKind.CHEST: "chest effort",
    SignalKind.ABDOMEN: "abdominal effort",
    SignalKind.SPO2: "oxygen saturation",
    SignalKind.POSITION: "body position",
}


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


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def is_oximetry_only(report: Report) -> bool:
    """Whether the recording held no breathing signal. Older reports list no signals."""
    return bool(report.signals) and not any(use.kind.is_breathing for use in report.signals)


def ahi_caveat(report: Report) -> str:
    """What the AHI of this report rests on."""
    if is_oximetry_only(report):
        return _OXIMETRY_CAVEAT
    used = any(use.kind is SignalKind.SPO2 and "events" in use.used_for for use in report.signals)
    return _AHI_CAVEAT_WITH_OXIMETRY if used else AHI_CAVEAT


def ahi_figure(
    ahi: float | None, severity: Severity | None, unsupported: Mapping[str, str] | None = None
) -> Figure:
    """The AHI with its grade and the model's error, or with the reason that it has no grade."""
    label, reasons = "Estimated AHI", unsupported or {}
    reason = reasons.get("severity") or reasons.get("ahi", "")
    if ahi is None:
        return Figure(label, UNDEFINED, reasons.get("ahi", reason))
    text = number(ahi, "/h")
    if severity is None:
        bound = f"at least {text}" if "ahi" in reasons else text
        return Figure(label, f"{bound}, ungraded", reason)
    note = f"{severity}; the model is commonly off by {ahi_error(ahi):.0f} /h"
    if "ahi" in reasons:
        return Figure(label, f"at least {text}", f"{note}. {reasons['ahi']}")
    return Figure(label, text, note)


def report_sections(report: Report) -> dict[str, list[Figure]]:
    """Every table of figures that this report has, by its heading."""
    sections = {"Oxygen": oxygen_figures(report)}
    if not is_oximetry_only(report):
        sections = {
            "Breathing": breathing_figures(report),
            **sections,
            "Events": event_figures(report),
            "Sleep": sleep_figures(report.statistics, report.unsupported),
        }
    return {heading: _without_repeats(rows) for heading, rows in sections.items() if rows}


def key_figures(report: Report) -> list[Figure]:
    """The few figures that a reader looks for first."""
    oxygen = oxygen_figures(report)
    ahi = ahi_figure(report.ahi, report.severity, report.unsupported)
    if is_oximetry_only(report):
        return [*oxygen[:5], ahi._replace(note="no breathing signal")]
    sleep = sleep_figures(report.statistics, report.unsupported)
    chosen = [oxygen[0], *oxygen[3:5], sleep[1]] if oxygen else sleep[1:4]
    return _without_repeats([ahi, *chosen])


def breathing_figures(report: Report) -> list[Figure]:
    apneas = sum(event.kind is EventKind.APNEA for event in report.events)
    kinds = f"{counted(apneas, 'apnea')}, {counted(len(report.events) - apneas, 'hypopnea')}"
    events = Figure("Events in sleep", str(len(report.events)), kinds if report.events else "")
    if report.ahi is None and not report.events:
        # Finding none says nothing where none could have been seen.
        events = Figure(events.label, UNDEFINED)
    observed = Figure("Observed sleep", duration(report.observed_sleep_min), "the AHI's basis")
    rate = Figure("Breathing rate", number(report.breathing_rate_per_min, "/min"), "median")
    return [
        ahi_figure(report.ahi, report.severity, report.unsupported),
        events,
        *([] if report.observed_sleep_min is None else [observed]),
        _judged(rate, report.unsupported.get("breathing_rate_per_min")),
        Figure("Signal quality", percent(report.quality), "mean"),
        Figure("Staging confidence", percent(report.confidence), "the model's own"),
    ]


def oxygen_figures(report: Report) -> list[Figure]:
    if (oximetry := report.oximetry) is None:
        return []
    basis = "per hour of sleep" if oximetry.per_hour_of == "sleep" else "per hour recorded"
    under_90 = ""
    if oximetry.t90_min is not None and oximetry.valid_min:
        under_90 = f"{percent(oximetry.t90_min / oximetry.valid_min)} of the valid time"
    figures = {
        "odi3": Figure("ODI 3%", number(oximetry.odi3, "/h"), basis),
        "odi4": Figure("ODI 4%", number(oximetry.odi4, "/h"), basis),
        "mean_percent": Figure("Mean SpO2", number(oximetry.mean_percent, "%")),
        "lowest_percent": Figure("Lowest SpO2", number(oximetry.lowest_percent, "%", 0)),
        "t90_min": Figure("Time under 90%", duration(oximetry.t90_min), under_90),
        "hypoxic_burden": Figure("Hypoxic burden", number(oximetry.hypoxic_burden, "%min/h")),
        "valid_min": Figure("Valid oximetry", duration(oximetry.valid_min)),
    }
    if oximetry.abnormal:
        figures["abnormal"] = Figure("Oxygen overall", "abnormal")
    if oximetry.slow_min:
        slow = f"{duration(oximetry.slow_min)} of it read too slowly to show a fall"
        figures["valid_min"] = figures["valid_min"]._replace(note=slow)
    return [_judged(figure, report.unsupported.get(name)) for name, figure in figures.items()]


def event_figures(report: Report) -> list[Figure]:
    if (events := report.event_statistics) is None:
        return []
    # The parts of an AHI are no surer than the whole.
    doubt = "ungraded, like the AHI" if report.severity is None else ""

    def index(label: str, value: float | None, missing: str = "too little such sleep") -> Figure:
        if value is None:
            return Figure(label, UNDEFINED, missing if report.ahi is not None else "")
        bound = "at least " if "ahi" in report.unsupported else ""
        return Figure(label, bound + number(value, "/h"), doubt)

    by_cause = {
        "Obstructive apneas": events.obstructive_apnea_index,
        "Central apneas": events.central_apnea_index,
        "Mixed apneas": events.mixed_apnea_index,
    }
    causes = [index(label, value) for label, value in by_cause.items() if value is not None]
    longest = events.longest_duration_s
    return [
        index("Apneas", events.apnea_index),
        *(causes or [index("Apneas by cause", None, "needs airflow and effort")]),
        index("Hypopneas", events.hypopnea_index),
        index("AHI in REM", events.ahi_rem),
        index("AHI in non-REM", events.ahi_nrem),
        *(index(f"AHI {position}", ahi) for position, ahi in events.ahi_by_position.items()),
        Figure(
            "Mean event length",
            number(events.mean_duration_s, "s", 0),
            "" if longest is None else f"the longest {longest:.0f} s",
        ),
        Figure("Periodic breathing", duration(events.periodic_breathing_min)),
    ]


def sleep_figures(
    statistics: SleepStatistics, unsupported: Mapping[str, str] | None = None
) -> list[Figure]:
    def stage(label: str, minutes: float | None) -> Figure:
        total = statistics.tst_min
        share = f"{percent(minutes / total)} of sleep" if total and minutes is not None else ""
        return Figure(label, duration(minutes), share)

    bouts = statistics.sleep_bouts_min
    figures = {
        "tib_min": Figure("Time in bed", duration(statistics.tib_min)),
        "tst_min": Figure("Total sleep time", duration(statistics.tst_min)),
        "se_percent": Figure("Sleep efficiency", number(statistics.se_percent, "%")),
        "sol_min": Figure("Sleep latency", duration(statistics.sol_min)),
        "lps_min": Figure("Latency to persistent sleep", duration(statistics.lps_min)),
        "waso_min": Figure(
            "Wake after sleep onset", duration(statistics.waso_min), "with final wake"
        ),
        "rem_latency_min": Figure(
            "REM latency", duration(statistics.rem_latency_min), "from sleep onset"
        ),
        "light_min": stage("Light sleep", statistics.light_min),
        "deep_min": stage("Deep sleep", statistics.deep_min),
        "rem_min": stage("REM sleep", statistics.rem_min),
        "unscored_min": Figure("Unscored", duration(statistics.unscored_min)),
        "awakenings_over_5_min": Figure(
            "Awakenings over 5 min", number(statistics.awakenings_over_5_min, digits=0)
        ),
        "sleep_bouts_min": Figure(
            "Longest sleep bout",
            duration(max(bouts, default=None)),
            f"of {len(bouts)}" if bouts else "",
        ),
    }
    return [_judged(figure, (unsupported or {}).get(name)) for name, figure in figures.items()]


def other_warnings(report: Report) -> list[str]:
    """The warnings, less those that stand beside their figure. That of the grade is repeated."""
    shown = {figure.note for rows in report_sections(report).values() for figure in rows}
    grade = report.unsupported.get("severity")
    return [words for words in report.warnings if words == grade or words not in shown]


def model_line(report: Report) -> str:
    """The model and how well it agrees with experts; empty where it had nothing to score."""
    model = report.model
    return (
        "" if is_oximetry_only(report) else f"Model {model.name} {model.version}. {model.verdict}"
    )


def method_lines(report: Report) -> list[tuple[str, str]]:
    """How the events were scored, and what became of each signal: pairs of a name and words."""
    methods = [
        ("Event scoring", report.event_method),
        ("Hypopnea rule", report.hypopnea_rule),
        ("Sleep shown by events", _overrides(report)),
        ("Rules", report.rules_version and f"Version {report.rules_version}."),
    ]
    return [
        *((name, words) for name, words in methods if words),
        *((use.label, _signal_use(use)) for use in report.signals),
        *[("Presence", _PRESENCE)] * bool(report.epoch_presence),
    ]


def source_of(report: Report) -> str:
    """The signals that a report was made from, in a few words."""
    labels = [use.label for use in report.signals if use.used_for] or report.channels
    return ", ".join(labels) or f"{report.sensor}".replace("unknown", "chest movement")


def _overrides(report: Report) -> str | None:
    if not (count := sum(report.epoch_overridden)):
        return None
    return (
        f"In {counted(count, 'epoch')} the model said wake, and an event showed sleep. They count "
        "as light sleep, and the likelihoods remain the model's."
    )


def _signal_use(use: SignalUse) -> str:
    purpose = f"used for {', '.join(use.used_for)}" if use.used_for else "left out"
    words = (
        f"{_KINDS.get(use.kind, use.kind).capitalize()} at {use.rate_hz:.3g} Hz, "
        f"usable {use.usable_percent:.0f}% of the time; {purpose}."
    )
    if use.source is None:
        return words
    if (offset_s := use.clock_offset_s) is None:
        return f"{words} From {use.source}, whose clock could not be checked."
    if round(offset_s) == 0:
        return f"{words} From {use.source}, whose clock agreed."
    way = "ahead" if offset_s > 0 else "behind"
    return f"{words} From {use.source}, whose clock was about {abs(offset_s):.0f} s {way}."


def _judged(figure: Figure, reason: str | None) -> Figure:
    """A figure with the reason that it is unsupported. Its value is then only a lower bound."""
    if reason is None:
        return figure
    text = figure.text if figure.text == UNDEFINED else f"at least {figure.text}"
    return Figure(figure.label, text, reason)


def _without_repeats(figures: Iterable[Figure]) -> list[Figure]:
    """Shorten a reason, which is a whole sentence, where the figure before gave the same one."""
    result, last = [], None
    for figure in figures:
        is_reason = figure.note.endswith(".")
        repeated = is_reason and figure.note == last
        result.append(figure._replace(note="for the same reason") if repeated else figure)
        last = figure.note if is_reason else last
    return result
