"""A small picture of an epoch's breathing, for the live view."""

from dataclasses import dataclass

import numpy as np

from nightwave.signal.recording import Samples
from nightwave_platform.store.live import MISSING_POINT

POINTS = 120
# The usual breath takes up this much of a signed byte, which leaves room for a sigh.
_USUAL = 45
_MEMORY = 0.9


@dataclass
class Tracer:
    """Draws one bed's epochs. The scale follows the breathing slowly, so an apnea looks flat."""

    _depth: float = 0.0

    def draw(self, epoch: Samples) -> bytes:
        """POINTS signed bytes, or none if the epoch has no sample."""
        known = np.isfinite(epoch)
        if not known.any():
            return b""
        centred = epoch.astype(np.float64) - epoch.mean(where=known, dtype=np.float64)
        depth = float(np.abs(centred).mean(where=known))
        self._depth = _MEMORY * self._depth + (1 - _MEMORY) * depth if self._depth else depth
        points = np.interp(np.arange(POINTS) * len(epoch) / POINTS, np.arange(len(epoch)), centred)
        scaled = np.clip(points * (_USUAL / (self._depth or 1)), -127, 127)
        return np.where(np.isnan(scaled), MISSING_POINT, scaled.round()).astype(np.int8).tobytes()
