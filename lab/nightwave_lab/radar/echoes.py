"""What a radar would receive from a given breathing signal, faults included."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, ndimage, signal

from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Floats, Mask

_LIGHT_MM_GHZ = 299.79
_CHIRP_SAMPLES = 32


@dataclass(frozen=True)
class Radar:
    """A radar's settings. Noise, offset and drift are in units of the chest's echo."""

    carrier_ghz: float = 60.0
    rate_hz: float = 20.0
    # From trough to crest of an ordinary full breath.
    depth_mm: float = 4.0
    noise: float = 0.05
    offset: float = 2.0
    drift_per_hour: float = 0.5
    gain_imbalance: float = 0.1
    phase_imbalance_deg: float = 5.0
    movements_per_hour: float = 6.0


@dataclass(frozen=True, eq=False)
class Scene:
    """Frames, and the truth for each of them."""

    frames: Frames
    chest_mm: Floats
    present: Mask
    moving: Mask


def simulate_radar(
    breathing: Recording,
    radar: Radar,
    *,
    kind: Kind = Kind.IQ,
    empty_s: tuple[tuple[float, float], ...] = (),
    seed: int = 0,
) -> Scene:
    """Radar frames of a breathing signal. `empty_s` lists (start, end) with nobody in bed."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(breathing.duration_s * radar.rate_hz)) / radar.rate_hz
    chest_mm = radar.depth_mm * unit_breaths(breathing, time_s)
    present = np.ones(len(time_s), dtype=bool)
    moving = np.zeros(len(time_s), dtype=bool)
    count = rng.poisson(radar.movements_per_hour * breathing.duration_s / 3600)
    moves = [(t, t + rng.uniform(3, 12)) for t in rng.uniform(0, breathing.duration_s, count)]
    for start_s, end_s in empty_s:
        present[(time_s >= start_s) & (time_s < end_s)] = False
        moves += [(start_s - 8, start_s), (end_s, end_s + 8)]
    for start_s, end_s in moves:
        moving[slice(*np.searchsorted(time_s, (start_s, end_s)))] = True
    moving &= present

    posture = np.cumsum(np.diff(moving, prepend=False) & moving)

    def per_posture(draws: Floats) -> Floats:
        """A value that is drawn anew in each movement."""
        return ndimage.uniform_filter1d(draws[posture], max(1, round(radar.rate_hz)))

    postures = posture[-1] + 1
    speed_mm_s = ndimage.gaussian_filter1d(rng.normal(size=len(time_s)), 0.2 * radar.rate_hz)
    body_mm = np.cumsum(moving * speed_mm_s * 30 / speed_mm_s.std()) / radar.rate_hz
    phase = 4 * np.pi * (chest_mm + body_mm) * radar.carrier_ghz / _LIGHT_MM_GHZ
    strength = per_posture(rng.uniform(0.6, 1.4, postures)) * present
    echo = strength * np.exp(1j * (phase + rng.uniform(0, 2 * np.pi)))
    # The limbs are clutter too: they shift with each posture, and flail in between.
    limbs = per_posture(rng.normal(0, 0.3, postures)) + 1j * per_posture(
        rng.normal(0, 0.3, postures)
    )
    limbs = present * (limbs + 0.5 * moving * complex_noise(rng, len(time_s)))

    if kind is Kind.IQ:
        z = echo + limbs + _background(rng, radar, time_s)
        skew = np.deg2rad(radar.phase_imbalance_deg)
        q = (1 + radar.gain_imbalance) * (z.imag * np.cos(skew) + z.real * np.sin(skew))
        values = np.stack([z.real, q], axis=-1)
    else:
        chest_bin = per_posture(rng.uniform(4, 11, postures))
        values = _by_range(rng, radar, kind, time_s, echo + limbs, chest_bin)
    return Scene(Frames(kind, values.astype(np.float32), radar.rate_hz), chest_mm, present, moving)


def unit_breaths(breathing: Recording, time_s: Floats) -> Floats:
    """The breathing on the radar's clock, without its baseline, a full breath being 1 deep."""
    band_hz = (0.05, min(1.5, 0.49 * breathing.rate_hz))
    sos = signal.butter(2, band_hz, "bandpass", fs=breathing.rate_hz, output="sos")
    values = signal.sosfiltfilt(sos, np.nan_to_num(breathing.values).astype(np.float64))
    size = round(5 * breathing.rate_hz)
    depth = ndimage.maximum_filter1d(values, size) - ndimage.minimum_filter1d(values, size)
    spline = interpolate.make_interp_spline(np.arange(len(values)) / breathing.rate_hz, values, k=5)
    last_s = (len(values) - 1) / breathing.rate_hz
    return np.asarray(spline(np.minimum(time_s, last_s)) / (np.percentile(depth, 75) or 1.0))


def complex_noise(rng: np.random.Generator, count: int) -> NDArray[np.complex128]:
    return rng.normal(size=count) + 1j * rng.normal(size=count)


def _background(rng: np.random.Generator, radar: Radar, time_s: Floats) -> NDArray[np.complex128]:
    """The offset, a steady and a wandering drift, and noise."""
    offset, heading = np.exp(2j * np.pi * rng.random(2))
    wander = np.cumsum(complex_noise(rng, len(time_s))) / np.sqrt(2 * 3600 * radar.rate_hz)
    drift = radar.drift_per_hour * (heading * time_s / 3600 + wander)
    return np.asarray(radar.offset * offset + drift + radar.noise * complex_noise(rng, len(time_s)))


def _by_range(
    rng: np.random.Generator,
    radar: Radar,
    kind: Kind,
    time_s: Floats,
    echo: NDArray[np.complex128],
    chest_bin: Floats,
) -> NDArray[np.float32]:
    """Two antennas, clutter in every bin, and behind the bed a fan that outshines the chest."""
    bins = np.arange(_CHIRP_SAMPLES // 2)
    fan = 2 * np.exp(2j * np.sin(2 * np.pi * 0.37 * radar.rate_hz * time_s))
    antennas = []
    for _ in range(2):
        z = np.stack([_background(rng, radar, time_s) for _ in bins], axis=1).astype(np.complex64)
        spill = np.exp(-0.5 * (bins - chest_bin[:, None]) ** 2 + 1j * np.pi * (bins + rng.random()))
        z += echo[:, None] * spill
        z[:, -2] += fan
        chirps = np.fft.irfft(z, _CHIRP_SAMPLES, axis=1)
        antennas.append(chirps if kind is Kind.FMCW else np.stack([z.real, z.imag], axis=-1))
    return np.stack(antennas, axis=1, dtype=np.float32)
