"""The extremes of a night's signals, kept so that drawing the whole night reads no blocks."""

import json
import math
from typing import NamedTuple

import numpy as np
from safetensors.numpy import load, save

from nightwave.analysis.evidence.joining import best_breathing
from nightwave.signal.recording import Recording, Samples, Signal
from nightwave_platform.store.nights.samples import Loaded, Part
from nightwave_platform.store.tables import Night

# Half as many again as a wide page draws, and a multiple of what the API gives unasked.
OVERVIEW_POINTS = 6000


class Extremes(NamedTuple):
    """The lowest and the highest of each `per_point` samples of a signal. NaN is a gap."""

    onset_s: float
    rate_hz: float
    per_point: int
    low: Samples
    high: Samples

    @classmethod
    def of(cls, signal: Signal | Recording) -> "Extremes":
        onset_s = signal.onset_s if isinstance(signal, Signal) else 0
        return cls(onset_s, signal.rate_hz, 1, signal.values, signal.values)

    @property
    def step_s(self) -> float:
        return self.per_point / self.rate_hz

    def between(self, from_s: float, to_s: float) -> "Extremes":
        """The points that begin in this time."""
        first, stop = (
            max(0, math.ceil((at_s - self.onset_s) / self.step_s - 1e-3)) for at_s in (from_s, to_s)
        )
        onset_s = self.onset_s + first * self.step_s
        return self._replace(onset_s=onset_s, low=self.low[first:stop], high=self.high[first:stop])

    def at_most(self, points: int) -> "Extremes":
        if (joined := math.ceil(len(self.low) / points)) <= 1:
            return self
        firsts = np.arange(0, len(self.low), joined)
        low, high = np.fmin.reduceat(self.low, firsts), np.fmax.reduceat(self.high, firsts)
        return self._replace(per_point=self.per_point * joined, low=low, high=high)


def keep_overview(night: Night, loaded: Loaded) -> None:
    """Keep the extremes of the night's own signals, and last those of their combined breathing."""
    part = loaded.samples.parts[0]
    signals: list[Signal | Recording] = [*loaded.tracks.all_signals]
    if part.has_combined_breathing:
        signals.append(best_breathing(loaded.recording))
    overview = [Extremes.of(signal).at_most(OVERVIEW_POINTS) for signal in signals]
    arrays = {str(n): np.stack([each.low, each.high]) for n, each in enumerate(overview)}
    about = json.dumps({"part": part.name, "grids": [each[:3] for each in overview]})
    night.overview = save(arrays | {"about": np.frombuffer(about.encode(), np.uint8)})


def read_overview(night: Night, part: Part) -> list[Extremes] | None:
    """What `keep_overview` kept, if that was of this part and its signal is still all there."""
    if night.signal_expired or night.overview is None:
        return None
    arrays = load(night.overview)
    about = json.loads(arrays["about"].tobytes())
    if about["part"] != part.name:
        return None
    return [
        Extremes(onset_s, rate_hz, per_point, *arrays[str(n)])
        for n, (onset_s, rate_hz, per_point) in enumerate(about["grids"])
    ]
