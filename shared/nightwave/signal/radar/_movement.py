"""Body movements, by ordered-statistic CFAR on each channel's change in time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from nightwave.signal.radar._arcs import TINY, fit_arcs
from nightwave.signal.radar._baseband import Baseband, Echoes
from nightwave.signal.windows import Floats, Mask, lasting

REFERENCE_S = 180.0
# In severe apnea the chest rests most of the time, so the median would call every breath a move.
_REFERENCE_QUANTILE = 0.85
_THRESHOLD = 7.0
_SHORTEST_STILL_S = 8.0
_CELLS_PER_REFERENCE = 10
_CELLS_PER_CHUNK = 600
# More channels than this are watched in groups of neighbours.
_MOST_WATCHED = 16


def cell_frames(rate_hz: float) -> int:
    """Movement is decided for cells of about a second."""
    return max(1, round(rate_hz))


def agitation(echoes: Baseband | Echoes, rate_hz: float) -> Floats:
    """Cells by measures, each a power that a movement raises; 0 in gaps."""
    cell = cell_frames(rate_hz)
    margin = 8 * cell
    chunks = []
    for start in range(0, len(echoes), _CELLS_PER_CHUNK * cell):
        first = max(0, start - margin)
        z = echoes[first : start + _CELLS_PER_CHUNK * cell + margin]
        measures = _changes(z, cell)
        if z.shape[1] == 1:
            measures = np.column_stack([measures, _off_arc(z[:, 0], cell)])
        chunks.append(measures[(start - first) // cell :][:_CELLS_PER_CHUNK])
    return np.concatenate(chunks)


def _changes(z: Echoes, cell: int) -> Floats:
    """Sudden change, and change over half a second. Differences remove the static clutter."""
    lag = (cell + 1) // 2
    sudden, swing = np.zeros((2, *z.shape))
    sudden[1:-1] = np.abs(z[2:] - 2 * z[1:-1] + z[:-2]) ** 2
    swing[lag:] = np.abs(z[lag:] - z[:-lag]) ** 2
    groups = np.arange(0, z.shape[1], -(-z.shape[1] // _MOST_WATCHED))
    power = np.hstack([np.add.reduceat(part, groups, axis=1) for part in (sudden, swing)])
    per_cell = np.add.reduceat(np.nan_to_num(power), np.arange(0, len(z), cell), axis=0)
    return np.asarray(ndimage.convolve1d(per_cell, [0.25, 0.5, 0.25], axis=0))


def _off_arc(z: Echoes, cell: int) -> Floats:
    """Deep breaths at a low frame rate jump as far as a movement does, but keep to their arc."""
    size = min(len(z), max(8, 3 * cell))
    starts = np.clip(np.arange(0, len(z), cell) + (cell - size) // 2, 0, len(z) - size)
    windows = sliding_window_view(z, size)[starts].T
    return np.where(np.isnan(windows).any(axis=0), 0, fit_arcs(np.nan_to_num(windows)).off_circle)


def find_movements(power: Floats, rate_hz: float) -> Mask:
    """The cells whose `agitation` stands out from the minutes before and the minutes after."""
    cell_s = cell_frames(rate_hz) / rate_hz
    # Gaps say nothing of the usual level.
    known = power.max(axis=1) > 2 * TINY
    hits = np.zeros(len(power), dtype=bool)
    if known.any():
        reference = _reference(power[known], round(REFERENCE_S / cell_s))
        # Without noise, a pause or a dead channel would have no level at all.
        ratio = power[known] / (reference + 1e-6 * reference.max(axis=1, keepdims=True) + TINY)
        # With many channels one may flicker by itself; a body shows in several.
        votes = 1 + ratio.shape[1] // 10
        hits[known] = np.sort(ratio, axis=1)[:, -votes:].mean(axis=1) > _THRESHOLD
    hits = ndimage.binary_dilation(hits)
    return ~lasting(~hits, min(len(hits), _SHORTEST_STILL_S / cell_s))


def _reference(power: Floats, size: int) -> Floats:
    """The greater of the two sides, or the first breaths in an empty bed would be a movement."""
    size = min(size, len(power))
    rank = int(_REFERENCE_QUANTILE * (size - 1))
    windows = sliding_window_view(power, size, axis=0)[::_CELLS_PER_REFERENCE]
    levels = np.array([np.partition(window, rank, axis=-1)[:, rank] for window in windows])
    cells = np.arange(len(power))
    before, after = (
        levels[np.clip(first // _CELLS_PER_REFERENCE, 0, len(levels) - 1)]
        for first in (cells - size + _CELLS_PER_REFERENCE, cells)
    )
    return np.asarray(np.maximum(before, after))
