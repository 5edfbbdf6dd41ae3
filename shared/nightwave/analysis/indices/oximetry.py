"""Oxygen saturation over a night."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nightwave.analysis.events.confirming import falls_after
from nightwave.analysis.evidence.spo2 import Desaturation, Saturation
from nightwave.analysis.limits import Confirming, Indices
from nightwave.sleep.events import MIN_SLEEP_FOR_AHI_S, Event
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram, Stage


@dataclass(frozen=True)
class Oximetry:
    odi3: float | None
    """Falls of three points or more, per hour."""
    odi4: float | None
    """Falls of four points or more, per hour."""
    mean_percent: float | None
    """The mean of all valid readings, in percent."""
    lowest_percent: float | None
    """The lowest valid reading, in percent."""
    t90_min: float | None
    """Minutes of all valid time under 90%."""
    hypoxic_burden: float | None
    """The area of the falls that follow breathing events, in percent times minutes per hour."""
    valid_min: float
    """Minutes with a valid reading."""
    per_hour_of: Literal["sleep", "recording"]
    """What the indices are per hour of: without enough staged sleep, the valid time."""
    abnormal: bool
    """Plainly abnormal: such a night is never graded normal, and raises an alert."""
    slow_min: float = 0
    """Those of the valid minutes in which readings were too far apart to show a fall."""


def saturation_levels(saturation: Saturation) -> Oximetry:
    """The figures that do not depend on sleep; `with_indices` adds the rest."""
    valid = saturation.percent[~np.isnan(saturation.percent)]
    known = bool(len(valid))
    return Oximetry(
        odi3=None,
        odi4=None,
        mean_percent=round(float(valid.mean()), 1) if known else None,
        lowest_percent=float(valid.min()) if known else None,
        t90_min=round(int(np.count_nonzero(valid < Indices.LOW_PERCENT)) / 60, 1)
        if known
        else None,
        hypoxic_burden=None,
        valid_min=round(len(valid) / 60, 1),
        per_hour_of="recording",
        abnormal=False,
        slow_min=round((len(valid) - int(np.isfinite(saturation.followed).sum())) / 60, 1),
    )


def with_indices(
    levels: Oximetry,
    falls: Sequence[Desaturation],
    epoch_valid: Sequence[float],
    hypnogram: Hypnogram,
    events: Sequence[Event],
) -> Oximetry:
    """`levels` with the indices for this scoring. `epoch_valid` is as in a report."""
    t90_min, valid_h = levels.t90_min or 0, (levels.valid_min - levels.slow_min) / 60
    is_low = t90_min >= max(Indices.ABNORMAL_T90_SHARE * levels.valid_min, Indices.LEAST_T90_MIN)
    if levels.valid_min - levels.slow_min < Indices.LEAST_VALID_FOR_ODI_MIN:
        return replace(levels, abnormal=is_low)

    staged = list(zip(hypnogram.stages, epoch_valid, strict=True))
    sleep_h = sum(valid for stage, valid in staged if stage.asleep) * EPOCH_S / 3600
    scored_h = sum(valid for stage, valid in staged if stage is not Stage.UNSCORED) * EPOCH_S / 3600
    by_sleep = sleep_h * 3600 >= MIN_SLEEP_FOR_AHI_S and scored_h >= valid_h / 2
    counted, burdensome, hours = falls, falls, valid_h
    if by_sleep:
        counted, hours = [fall for fall in falls if _in_sleep(fall, hypnogram)], sleep_h
        burdensome = [fall for fall in falls_after(events, falls) if fall is not None]
    odi3 = round(len(counted) / hours, 1)
    return replace(
        levels,
        odi3=odi3,
        odi4=round(sum(fall.depth_percent >= 4 for fall in counted) / hours, 1),
        hypoxic_burden=round(sum(fall.area_percent_min for fall in burdensome) / hours, 1),
        per_hour_of="sleep" if by_sleep else "recording",
        # Over all valid time too, so that no fault in staging can hide it.
        abnormal=is_low or max(odi3, len(falls) / valid_h) >= Indices.ABNORMAL_ODI3_PER_H,
    )


def _in_sleep(fall: Desaturation, hypnogram: Hypnogram) -> bool:
    """The breathing that caused it came a little earlier."""
    return any(
        hypnogram.stage_at(fall.onset_s - lead_s).asleep for lead_s in (0, Confirming.USUAL_DELAY_S)
    )
