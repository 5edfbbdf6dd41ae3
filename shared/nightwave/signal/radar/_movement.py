"""Body movements, by ordered-statistic CFAR on how fast the echoes change."""

import numpy as np
from scipy import ndimage

from nightwave.signal.radar._baseband import Baseband, Echoes, Flags, Floats
from nightwave.signal.windows import lasting

REFERENCE_S = 180.0
# In severe apnea the chest rests most of the time, so the median would call every breath a move.
_REFERENCE_PERCENTILE = 80
_THRESHOLD = 7.0
_GUARD_S = 1.0
_SHORTEST_STILL_S = 8.0
_CHUNK = 8192


def agitation(echoes: Baseband | Echoes, rate_hz: float) -> Floats:
    """Per frame, the power of sudden change and of change over half a second; 0 in gaps.

    Differences in time remove the static clutter.
    """
    lag = max(1, round(rate_hz / 2))
    power = np.zeros((len(echoes), 2))
    for start in range(0, len(echoes), _CHUNK):
        first = max(0, start - 2 * lag)
        z = echoes[first : start + _CHUNK]
        stop = first + len(z)
        power[first + 2 : stop, 0] = (np.abs(np.diff(z, 2, axis=0)) ** 2).sum(axis=1)
        power[first + lag : stop, 1] = (np.abs(z[lag:] - z[:-lag]) ** 2).sum(axis=1)
    return np.nan_to_num(power)


def find_movements(power: Floats, rate_hz: float) -> Flags:
    """Frames whose `agitation` stands out from the minutes before and from the minutes after."""
    cell = max(1, round(rate_hz))
    smooth = ndimage.uniform_filter1d(power, max(3, round(1.5 * rate_hz)), axis=0)[::cell]
    hits = np.zeros(len(smooth), dtype=bool)
    for level in smooth.T:
        # Gaps say nothing of the usual level; the tolerance is for the running sum's rounding.
        known = level > 1e-12 * level.max()
        if known.any():
            hits[known] |= level[known] > _THRESHOLD * _reference(level[known], rate_hz / cell)
    hits = ndimage.binary_dilation(hits, iterations=max(1, round(_GUARD_S * rate_hz / cell)))
    hits = ~lasting(~hits, min(len(hits), _SHORTEST_STILL_S * rate_hz / cell))
    nearest_cell = np.minimum((np.arange(len(power)) + cell // 2) // cell, len(hits) - 1)
    return hits[nearest_cell]


def _reference(level: Floats, rate_hz: float) -> Floats:
    """The greater of the two sides, or the first breaths in an empty bed would be a movement."""
    size = min(len(level), round(REFERENCE_S * rate_hz))
    before, after = (
        ndimage.percentile_filter(level, _REFERENCE_PERCENTILE, size, origin=origin)
        for origin in ((size - 1) // 2, -(size // 2))
    )
    return np.asarray(np.maximum(before, after), dtype=np.float64)
