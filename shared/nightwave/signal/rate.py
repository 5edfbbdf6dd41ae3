"""The breathing rate of epochs, and of clips too short to pool epochs over."""

import numpy as np

from nightwave.signal.spectrum import FASTEST_HZ, SLOWEST_HZ, Spectra
from nightwave.signal.windows import GRID_HZ, Floats, Mask, runs

_LEAST_CONCENTRATION = 0.35
_FEWEST_BREATHS = 1.9


def epoch_rates_per_min(epochs: Spectra, is_usable: Mask) -> Floats:
    """NaN where an epoch is unusable or no one rate stands out."""
    known = is_usable & (epochs.concentration >= _LEAST_CONCENTRATION)
    return np.where(known, 60 * epochs.peak_hz, np.nan)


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
    # Noise at 1 Hz has one free value a second; this is how often it would fit as well.
    chance = duration_s * (1 - min(explained[best], 1)) ** max((duration_s - degree - 1) / 2, 2)
    enough = rate_hz * duration_s >= _FEWEST_BREATHS and SLOWEST_HZ <= rate_hz <= FASTEST_HZ
    return 60 * rate_hz if enough and chance < 0.02 else None
