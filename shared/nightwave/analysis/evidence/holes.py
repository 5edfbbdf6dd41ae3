"""Filling short holes with the breathing that most likely went on in them.

A straight line across a hole looks like a held breath, and hides the depth of a real one.
"""

import numpy as np

from nightwave.analysis.limits import Holes
from nightwave.signal.recording import Samples
from nightwave.signal.windows import Floats, Mask, block_means, runs


def fill_holes(values: Samples, rate_hz: float) -> tuple[Samples, Mask]:
    """The samples with their short holes filled, and which of them were."""
    filled = np.zeros(len(values), bool)
    holes = runs(np.isnan(values))
    length_s = np.diff(holes).ravel() / rate_hz
    inside = (holes[:, 0] > 0) & (holes[:, 1] < len(values))
    holes = holes[inside & (length_s >= Holes.SHORTEST_FILL_S) & (length_s <= Holes.LONGEST_FILL_S)]
    if not len(holes):
        return values, filled

    factor = max(1, int(rate_hz / 2))
    slow = block_means(values[None], factor)[0]
    centres = np.arange(len(slow)) * factor + (factor - 1) / 2
    mended = values.copy()
    for first, last in holes.tolist():
        span = slice(max(first // factor - 1, 0), last // factor + 2)
        guess = _most_likely(slow, span, rate_hz / factor)
        if guess is not None:
            mended[first:last] = np.interp(np.arange(first, last), centres[span], guess)
            filled[first:last] = True
    return mended, filled


def _most_likely(slow: Floats, span: slice, rate_hz: float) -> Floats | None:
    """The span's best linear prediction from its neighbours, by the rhythm around it."""
    wide, reach = round(Holes.RHYTHM_FROM_S * rate_hz), round(Holes.NEIGHBOURS_S * rate_hz)
    wanted = np.arange(span.start, min(span.stop, len(slow)))
    near = np.arange(max(span.start - reach, 0), min(span.stop + reach, len(slow)))
    known = near[~np.isnan(slow[near])]
    if len(known) < reach:
        return None
    context = slow[max(span.start - wide, 0) : span.stop + wide]
    context = np.nan_to_num(context - np.nanmean(context))
    covariance = np.correlate(np.pad(context, (0, len(near))), context)[: len(near)]
    if covariance[0] <= 0:
        return np.full(len(wanted), slow[known[0]])
    level = slow[known].mean()
    among = covariance[np.abs(known[:, None] - known)] + 0.01 * covariance[0] * np.eye(len(known))
    weights = np.linalg.solve(among, slow[known] - level)
    return np.asarray(level + covariance[np.abs(wanted[:, None] - known)] @ weights)
