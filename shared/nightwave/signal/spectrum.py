"""How much of a breathing rhythm each window holds, and at what rate."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from nightwave.signal.windows import EPOCH, GRID_HZ, WINDOW, Floats, Mask, bridge

SLOWEST_HZ = 0.09
FASTEST_HZ = 0.75
TINY = 1e-300

_BINS = 256
_FREQUENCIES_HZ = np.fft.rfftfreq(_BINS, 1 / GRID_HZ)
_IN_BAND = (_FREQUENCIES_HZ >= SLOWEST_HZ) & (_FREQUENCIES_HZ <= FASTEST_HZ)
_CANDIDATES_HZ = np.geomspace(0.1, 0.72, 28)
CONTRAST_BANDS = 2 * len(_CANDIDATES_HZ)


@dataclass(frozen=True, eq=False)
class Spectra:
    """One row for each window; `amplitude`, `missing` and `flat` describe only its epoch."""

    # The power at each candidate rate, then beside each; windows are pooled by adding these.
    bands: Floats
    peak_hz: Floats
    # The share of the breathing band's power that lies at the peak.
    concentration: Floats
    amplitude: Floats
    # The spread of log amplitude within the window: small for noise, which is stationary.
    unrest: Floats
    missing: Floats
    flat: Mask


def spectra(windows: Floats, *, lead: int) -> Spectra:
    own = slice(lead, lead + EPOCH)
    known = ~np.isnan(windows)
    filled = bridge(windows)
    level = filled.mean(axis=1, keepdims=True)
    wave = (filled - level) @ _high_pass()
    power = wave**2
    amplitude = np.sqrt(power[:, own].mean(axis=1))
    # Rounding turns a steady drift into a small, perfectly regular sawtooth.
    flat = np.sqrt(power.mean(axis=1)) <= np.maximum(
        0.04 * np.abs(filled[:, -1] - filled[:, 0]), 2e-7 * np.abs(level[:, 0])
    )

    # Evening out the amplitude keeps one movement or gasp from drowning the breaths around it.
    local = power @ smoother(WINDOW, 4.0) + 0.002 * power.mean(axis=1, keepdims=True) + TINY
    even = wave / np.sqrt(local) * known
    spectrum = np.abs(np.fft.rfft(even * _taper(), _BINS)) ** 2 * ~flat[:, None]
    in_band = spectrum * _IN_BAND
    total = in_band.sum(axis=1) + TINY
    peak = (in_band @ _near(0.012)).argmax(axis=1)
    around = in_band * _near(0.03)[peak]
    weights = around**2
    seen = np.maximum(known.sum(axis=1, keepdims=True), 1)
    log_local = np.log(local) / 2
    spread = (log_local - (log_local * known).sum(axis=1, keepdims=True) / seen) * known
    return Spectra(
        bands=spectrum @ _band_weights() / total[:, None],
        peak_hz=weights @ _FREQUENCIES_HZ / (weights.sum(axis=1) + TINY),
        concentration=(in_band * (_near(0.03)[peak] > 0.3)).sum(axis=1) / total,
        amplitude=amplitude,
        unrest=np.sqrt((spread**2).sum(axis=1) / seen[:, 0]),
        missing=1 - known[:, own].mean(axis=1),
        flat=flat,
    )


def contrast(bands: Floats, fastest_hz: float = FASTEST_HZ) -> Floats:
    """How many times the best rate stands above its surroundings.

    Noise and drift have spectra without a bump, whatever their slope, and stay near 1.
    """
    at, beside = np.split(bands, 2, axis=-1)
    ratios = at / (beside + 1e-3 * at.max(axis=-1, keepdims=True) + TINY)
    return np.asarray(ratios[..., : np.searchsorted(_CANDIDATES_HZ, fastest_hz)].max(axis=-1))


@cache
def smoother(length: int, sigma_s: float) -> Floats:
    """Multiplying rows by this takes their Gaussian moving average."""
    time_s = np.arange(length) / GRID_HZ
    weights = np.exp(-0.5 * ((time_s[:, None] - time_s) / sigma_s) ** 2)
    weights[weights < 1e-12] = 0
    return np.asarray(weights / weights.sum(axis=0))


@cache
def _high_pass() -> Floats:
    """Removes a stiff spline, which follows any drift right to the window's ends."""
    bend = np.diff(np.eye(WINDOW), 2, axis=0)
    stiffness = (GRID_HZ / (2 * np.pi * 0.05)) ** 4
    return np.eye(WINDOW) - np.linalg.inv(np.eye(WINDOW) + stiffness * bend.T @ bend)


@cache
def _taper() -> Floats:
    return np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW)


@cache
def _near(sigma_hz: float) -> Floats:
    distance = (_FREQUENCIES_HZ[:, None] - _FREQUENCIES_HZ) / sigma_hz
    return np.exp(-0.5 * distance**2) * (np.abs(distance) < 5)


@cache
def _band_weights() -> Floats:
    frequency = _FREQUENCIES_HZ[:, None]
    width = 0.012 + 0.09 * _CANDIDATES_HZ
    distance = (frequency - _CANDIDATES_HZ) / width
    at = np.abs(distance) <= 1
    below = (distance < -1.6) & (distance > -4.6) & (frequency > 0.04)
    above = (distance > 1.6) & (distance < 4.6)
    beside = (below / below.sum(axis=0) + above / above.sum(axis=0)) / 2
    return np.hstack([at / at.sum(axis=0), beside])
