"""An epoch as it was staged, live or in a whole night."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nightwave.analysis.evidence.rhythm import quality
from nightwave.models.roles import Probabilities
from nightwave.signal.evidence import Evidence
from nightwave.signal.rate import epoch_rates_per_min
from nightwave.signal.spectrum import Spectra
from nightwave.signal.windows import Mask
from nightwave.sleep.hypnogram import SCORED_STAGES, Stage


@dataclass(frozen=True)
class StagedEpoch:
    """One 30 s epoch as it was staged."""

    stage: Stage
    """Its stage."""
    probabilities: tuple[float, float, float, float] | None
    """The model's chances of wake, light, deep and REM; None where unscored."""
    breathing_rate_per_min: float | None
    """The spectral peak of the minute around it."""
    quality: float
    """How clearly breathing could be seen, from 0 to 1."""
    evidence: Evidence = Evidence.BODY
    """What its signal showed."""
    present: bool | None = None
    """Whether the sensor saw somebody. If it did and there is no body, the signal is weak."""


def describe_epochs(
    chances: Probabilities,
    epochs: Spectra,
    usable: Mask,
    states: Sequence[Evidence] | None = None,
    presence: Sequence[bool | None] | None = None,
) -> list[StagedEpoch]:
    """Put a stager's output beside each epoch's measurements.

    Args:
        chances: The stager's output.
        epochs: Each epoch's spectrum.
        usable: Which epochs hold breathing. The others are unscored.
        states: Each epoch's evidence; by default a body where it is usable, and else no data.
        presence: What the sensor said of each epoch.

    Returns:
        The epochs.
    """
    columns = (
        (usable & np.isfinite(chances).all(axis=1)).tolist(),
        chances.argmax(axis=1).tolist(),
        chances.astype(float).round(4).tolist(),
        epoch_rates_per_min(epochs, usable).round(1).tolist(),
        quality(epochs, usable).round(2).tolist(),
        states or [Evidence.BODY if each else Evidence.NO_DATA for each in usable],
        presence or [None] * len(usable),
    )
    return [
        StagedEpoch(
            SCORED_STAGES[best] if scored else Stage.UNSCORED,
            tuple(row) if scored else None,
            None if math.isnan(rate) else rate,
            clarity,
            state,
            present,
        )
        for scored, best, row, rate, clarity, state, present in zip(*columns, strict=True)
    ]
