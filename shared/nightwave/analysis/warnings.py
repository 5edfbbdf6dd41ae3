"""What a report says of its signal and its sleeper, whoever scores it."""

from collections.abc import Iterator

from nightwave.analysis.limits import Measuring, Stays
from nightwave.analysis.report import Report
from nightwave.signal.evidence import WEAK, Evidence
from nightwave.sleep.hypnogram import EPOCH_S, Stage

AIMING = "Aim the sensor at the chest, from within about 1.5 m and with nothing in between."
_UNSCORED_BECAUSE = {
    WEAK: "have a weak signal",
    Evidence.NO_DATA: "have no data",
    Evidence.NO_BODY: "have a signal that is no body's",
    Evidence.EMPTY: "show an empty bed or a sensor that came off",
}


def about_the_signal(report: Report) -> Iterator[str]:
    """What was unscored, filled in or too short."""
    if not report.has_breathing:
        return
    stages, shown = report.stages, report.epoch_findings
    if not stages:
        yield f"No stages: the recording is shorter than one {EPOCH_S} s epoch."
    elif unscored := stages.count(Stage.UNSCORED):
        causes = ", ".join(
            f"{count} {cause}"
            for state, cause in _UNSCORED_BECAUSE.items()
            if (count := shown.count(state))
        )
        yield f"{unscored} of {len(stages)} epochs are unscored{causes and ': '}{causes}."
    weak_min = shown.count(WEAK) * EPOCH_S / 60
    seen = report.epoch_presence
    if weak_min >= Measuring.NOTABLE_WEAK_MIN:
        yield (
            f"The signal was weak for {weak_min:.0f} min: the sensor saw somebody, and no clear "
            f"breathing. {AIMING}"
        )
    elif seen and (
        (seen[0] and not report.entry_observed) or (seen[-1] and not report.exit_observed)
    ):
        yield (
            "The sensor saw somebody where the night's breathing begins or ends, so the signal may "
            f"have been weak or lost beyond that. {AIMING}"
        )
    if 0 < sum(stage is not Stage.UNSCORED for stage in stages) * EPOCH_S < Measuring.SHORT_S:
        yield "With under an hour of breathing to compare, stages are less reliable."
    if report.epoch_in_bed and any(
        stage.asleep and not in_bed
        for stage, in_bed in zip(stages, report.epoch_in_bed, strict=True)
        if report.duration_s > Stays.LONGEST_RECORDING.total_seconds()
    ):
        yield "The figures are of the recording's longest night; it has other sleep besides."
    if report.filled_percent >= Measuring.NOTABLE_FILLED_PERCENT:
        yield f"Short holes, {report.filled_percent:.1f}% of the time, were filled in."
    if report.breathing_rate_per_min is None:
        yield "No breathing rate: no run of regular breaths was found."
    if report.confidence is None:
        yield "No confidence: no epoch could be scored."


def about_the_sleeper(report: Report, periodic_breathing_min: float) -> Iterator[str]:
    """What makes this sleeper unlike those that the model knows."""
    slowest, fastest = Measuring.ADULT_RATES_PER_MIN
    rate = report.breathing_rate_per_min
    if rate is not None and report.stage_probabilities and not slowest <= rate <= fastest:
        yield (
            f"The breathing rate, {rate:g} a minute, is outside the range that the model knows "
            f"({slowest} to {fastest}), as a child's often is; stages and events are less reliable."
        )
    if periodic_breathing_min >= Measuring.NOTABLE_PERIODIC_MIN:
        yield (
            f"Periodic breathing, waxing and waning as in Cheyne-Stokes breathing, took up "
            f"{periodic_breathing_min:.0f} min; stages in it are less reliable."
        )
