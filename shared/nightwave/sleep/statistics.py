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
    unscored_min: float
    tst_min: float | None = None
    sol_min: float | None = None
    waso_min: float | None = None
    se_percent: float | None = None
    rem_latency_min: float | None = None
    light_min: float | None = None
    deep_min: float | None = None
    rem_min: float | None = None
    awakenings_over_5_min: int | None = None
    sleep_bouts_min: tuple[float, ...] = ()
    # Latency to persistent sleep: to the first ten minutes of it without waking.
    lps_min: float | None = None


def sleep_statistics(hypnogram: Hypnogram) -> SleepStatistics:
    """Summarise a hypnogram that spans the time in bed."""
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
