"""Staging as the night happens: many beds at once, each from its own past alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from nightwave.models.bundle import Bundle
from nightwave.models.roles import Probabilities, WindowStager
from nightwave.signal.breathing import StreamState, follow_streams
from nightwave.signal.evidence import Evidence, epoch_states, screen_epochs
from nightwave.signal.quality import quality
from nightwave.signal.rate import epoch_rates_per_min
from nightwave.signal.recording import Recording
from nightwave.signal.spectrum import Spectra
from nightwave.signal.windows import Mask
from nightwave.sleep.hypnogram import SCORED_STAGES, Stage

# Replaying this much of a bed's past rebuilds its state: exactly if there is no more, else closely.
WARMUP_S = 2 * 3600


@dataclass(frozen=True)
class LiveEpoch:
    """One 30 s epoch as it was staged."""

    stage: Stage
    # Wake, light, deep, REM; None where unscored.
    probabilities: tuple[float, float, float, float] | None
    breathing_rate_per_min: float | None
    quality: float
    evidence: Evidence = Evidence.BODY


@dataclass(frozen=True, eq=False)
class BedState:
    """What is remembered of one bed. It fits only a stager of the same bundle."""

    _stream: StreamState
    _network: Any


class LiveStager:
    """Stages many beds in one batch with a bundle's causal network."""

    def __init__(self, bundle: Bundle) -> None:
        self._network = network = bundle.live
        self._window_stager = network if isinstance(network, WindowStager) else None

    def new_bed(self) -> BedState:
        """The state of a bed that has sent nothing yet."""
        return BedState(StreamState(), self._network.new_state())

    def advance(self, beds: Sequence[tuple[BedState, Recording]]) -> list[list[LiveEpoch]]:
        """Stage the whole epochs that follow each bed's state, and move the states on.

        A bed appears once in a call. If any recording is not whole epochs, no state changes.
        """
        if not beds:
            return []
        screened = [(bed, *screen_epochs(recording)) for bed, recording in beds]
        latest = follow_streams([(bed._stream, recording) for bed, recording, _ in screened])
        if self._window_stager is None:
            chances = self._network.advance([(bed._network, new) for bed, new, _ in screened])
        else:
            chances = self._window_stager.advance_windows([bed._network for bed, _ in beds], latest)
        frozen, missing, absent = np.concatenate([shares for *_, shares in screened]).T
        states = epoch_states(
            latest.usable, latest.machine, frozen=frozen, missing=missing, absent=absent
        )
        epochs = iter(
            describe_epochs(np.concatenate(chances), latest.epochs, latest.usable, states)
        )
        return [list(islice(epochs, count)) for count in latest.counts]


def describe_epochs(
    chances: Probabilities, epochs: Spectra, usable: Mask, states: Sequence[Evidence] | None = None
) -> list[LiveEpoch]:
    """A stager's output, masked where there is no breathing, beside each epoch's measurements."""
    columns = (
        (usable & np.isfinite(chances).all(axis=1)).tolist(),
        chances.argmax(axis=1).tolist(),
        chances.astype(float).round(4).tolist(),
        epoch_rates_per_min(epochs, usable).round(1).tolist(),
        quality(epochs, usable).round(2).tolist(),
        states or [Evidence.BODY if each else Evidence.NO_DATA for each in usable],
    )
    return [
        LiveEpoch(
            SCORED_STAGES[best] if scored else Stage.UNSCORED,
            tuple(row) if scored else None,
            None if math.isnan(rate) else rate,
            clarity,
            state,
        )
        for scored, best, row, rate, clarity, state in zip(*columns, strict=True)
    ]
