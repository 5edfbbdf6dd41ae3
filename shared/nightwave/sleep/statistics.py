"""The summary figures of a night. docs/reports.md defines each one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from nightwave.sleep.hypnogram import Hypnogram, Run, Stage

LONG_AWAKENING_S = 300
_PERSISTENT_SLEEP_S = 600


@dataclass(frozen=True)
class SleepStatistics:
    """None is a figure that the night does not define, such as REM latency without REM."""

    tib_min: float
    """Minutes in bed."""
    unscored_min: float
    """Minutes in bed that could not be scored."""
    tst_min: float | None = None
    """Minutes of sleep."""
    sol_min: float | None = None
    """Minutes from going to bed to the first sleep."""
    waso_min: float | None = None
    """Minutes awake after the first sleep, the final wake included."""
    se_percent: float | None = None
    """Sleep as a percent of the observed time in bed."""
    rem_latency_min: float | None = None
    """Minutes from the first sleep to the first REM."""
    light_min: float | None = None
    """Minutes of light sleep."""
    deep_min: float | None = None
    """Minutes of deep sleep."""
    rem_min: float | None = None
    """Minutes of REM sleep."""
    awakenings_over_5_min: int | None = None
    """How many runs of wake between two sleeps lasted over five minutes."""
    sleep_bouts_min: tuple[float, ...] = ()
    """The minutes of each unbroken run of sleep."""
    lps_min: float | None = None
    """Minutes from going to bed to the first ten minutes of unbroken sleep."""


def sleep_statistics(hypnogram: Hypnogram) -> SleepStatistics:
    """Summarise a night's stages.

    Args:
        hypnogram: Stages that span the time in bed.

    Returns:
        The figures. Efficiency is taken over the whole hypnogram.
    """
    runs = list(hypnogram.runs())
    tib_s = hypnogram.duration_s
    unscored_min = _minutes_in(Stage.UNSCORED, runs)
    if all(run.stage is Stage.UNSCORED for run in runs):
        return SleepStatistics(tib_min=_minutes(tib_s), unscored_min=unscored_min)

    sleep = [run for run in runs if run.stage.asleep]
    onset_s = sleep[0].onset_s if sleep else None
    after_onset = [run for run in runs if onset_s is not None and run.onset_s > onset_s]
    first_rem_s = next((run.onset_s for run in sleep if run.stage is Stage.REM), None)
    return SleepStatistics(
        tib_min=_minutes(tib_s),
        unscored_min=unscored_min,
        tst_min=_minutes(hypnogram.sleep_s),
        sol_min=None if onset_s is None else _minutes(onset_s),
        waso_min=None if onset_s is None else _minutes_in(Stage.WAKE, after_onset),
        se_percent=round(100 * hypnogram.sleep_s / tib_s, 2),
        rem_latency_min=(
            None if first_rem_s is None or onset_s is None else _minutes(first_rem_s - onset_s)
        ),
        light_min=_minutes_in(Stage.LIGHT, runs),
        deep_min=_minutes_in(Stage.DEEP, runs),
        rem_min=_minutes_in(Stage.REM, runs),
        awakenings_over_5_min=sum(
            run.stage is Stage.WAKE
            and run.duration_s > LONG_AWAKENING_S
            and run.onset_s < sleep[-1].onset_s
            for run in after_onset
        ),
        lps_min=_persistent_sleep_min(runs),
        sleep_bouts_min=tuple(
            _minutes(sum(run.duration_s for run in bout))
            for asleep, bout in groupby(runs, key=lambda run: run.stage.asleep)
            if asleep
        ),
    )


def _persistent_sleep_min(runs: Sequence[Run]) -> float | None:
    scored = (run for run in runs if run.stage is not Stage.UNSCORED)
    for asleep, group in groupby(scored, key=lambda run: run.stage.asleep):
        bout = list(group)
        if asleep and sum(run.duration_s for run in bout) >= _PERSISTENT_SLEEP_S:
            return _minutes(bout[0].onset_s)
    return None


def _minutes(seconds: float) -> float:
    return round(seconds / 60, 2)


def _minutes_in(stage: Stage, runs: Sequence[Run]) -> float:
    return _minutes(sum(run.duration_s for run in runs if run.stage is stage))
