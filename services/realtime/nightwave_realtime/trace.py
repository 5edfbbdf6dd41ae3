"""A small picture of an epoch's breathing, for the live view."""

from dataclasses import dataclass

import numpy as np

from nightwave.signal.recording import Samples
from nightwave_platform.store.signal.live import MISSING_POINT

POINTS = 120
# The usual breath takes up this much of a signed byte, which leaves room for a sigh.
_USUAL = 45
_MEMORY = 0.9
_STEPS = np.arange(POINTS)


@dataclass
class Tracer:
    """Draws one bed's epochs. The scale follows the breathing slowly, so an apnea looks flat."""

    _depth: float = 0.0

    def draw(self, epoch: Samples) -> bytes:
        """POINTS signed bytes, or none if the epoch has no sample."""
        known = epoch[np.isfinite(epoch)].astype(np.float64)
        if not len(known):
            return b""
        level = known.sum() / len(known)
        depth = float(np.abs(known - level).sum()) / len(known)
        self._depth = _MEMORY * self._depth + (1 - _MEMORY) * depth if self._depth else depth
        points = np.interp(_STEPS * len(epoch) / POINTS, np.arange(len(epoch)), epoch) - level
        scaled = np.minimum(np.maximum(points * (_USUAL / (self._depth or 1)), -127), 127)
        # `fmax` gives the other number for NaN.
        return np.asarray(np.fmax(np.rint(scaled), MISSING_POINT), np.int8).tobytes()
