"""The breathing rate of epochs, and of clips too short to pool epochs over."""

import numpy as np

from nightwave.signal.spectrum import FASTEST_HZ, SLOWEST_HZ, Spectra
from nightwave.signal.windows import EPOCH, GRID_HZ, Floats, Mask, runs

_LEAST_CONCENTRATION = 0.35
_FEWEST_BREATHS = 1.9
_LEAST_CONTRAST = 9
_DRIFT_HZ = 0.18


def epoch_rates_per_min(epochs: Spectra, is_usable: Mask) -> Floats:
    """NaN where an epoch is unusable or no one rate stands out."""
    known = is_usable & (epochs.concentration >= _LEAST_CONCENTRATION)
    return np.where(known, 60 * epochs.peak_hz, np.nan)


def patchy_rate_per_min(grid: Floats) -> float | None:
    """For minutes of breathing too disturbed to stage: the rate of its cleaner half minutes."""
    pieces = [grid[first : first + EPOCH] for first in range(0, len(grid) - EPOCH + 1, EPOCH // 2)]
    rates = [rate for piece in pieces if (rate := clip_rate_per_min(piece))]
    return float(np.median(rates)) if len(rates) >= max(2, len(pieces) / 3) else None


def clip_rate_per_min(grid: Floats) -> float | None:
    """The rate of the sinusoid that fits a short clip best; None unless it shows two breaths."""
    stretches = runs(~np.isnan(grid))
    if len(stretches) == 0:
        return None
    first, last = stretches[np.diff(stretches).argmax()]
    clip = grid[first:last] - grid[first:last].mean()
    duration_s = len(clip) / GRID_HZ
    if duration_s * FASTEST_HZ < 2 * _FEWEST_BREATHS:
        return None

    time_s = np.arange(len(clip)) / GRID_HZ
    degree = 1 + int(duration_s / 15)
    drift, _ = np.linalg.qr(np.polynomial.legendre.legvander(2 * time_s / duration_s - 1, degree))
    wave = clip - drift @ (drift.T @ clip)
    if wave.std() <= max(0.04 * np.ptp(clip), 2e-7 * abs(grid[first])):
        return None
    rates_hz = np.arange(SLOWEST_HZ / 2, FASTEST_HZ + 0.05, 0.001)
    angle = 2 * np.pi * rates_hz[:, None] * time_s
    pairs = np.stack([np.cos(angle), np.sin(angle)], axis=2)
    pairs, _ = np.linalg.qr(pairs - drift @ (drift.T @ pairs))
    explained = ((wave @ pairs) ** 2).sum(axis=1) / (wave @ wave)

    # Weighing by rate evens out drift, which is strongest at the slow end.
    best = int((explained * np.sqrt(rates_hz)).argmax())
    near = np.flatnonzero(np.abs(rates_hz - rates_hz[best]) < 0.5 / duration_s)
    best = int(near[explained[near].argmax()])
    rate_hz = float(rates_hz[best])
    if rate_hz * duration_s < _FEWEST_BREATHS or not SLOWEST_HZ <= rate_hz <= FASTEST_HZ:
        return None

    # Noise at 1 Hz has one free value a second; this is how often it would fit as well.
    overtone = np.interp(2 * rate_hz, rates_hz, explained, right=0) * (rate_hz * duration_s < 9)
    unexplained = max(1 - explained[best] - 0.75 * overtone, 0)
    chance = duration_s * unexplained ** max((duration_s - degree - 1) / 2, 2)
    # Drift fits slow sinusoids well, but their neighbours too.
    distance = np.abs(rates_hz - rate_hz) * min(duration_s, 25)
    beside = explained[(distance > 1) & (distance < 3.5) & (rates_hz < 1.75 * rate_hz + 0.01)]
    stands_out = explained[best] * len(beside) >= _LEAST_CONTRAST * beside.sum()
    return 60 * rate_hz if chance < 0.02 and (stands_out or rate_hz > _DRIFT_HZ) else None
