"""Changes to a recording's breathing that leave its sleep as it was."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from nightwave.signal.recording import Recording
from nightwave.signal.windows import Floats, bridge
from nightwave_lab.simulator.draws import log_uniform, red_noise

# What changes more slowly than this is the signal's baseline, and no breath.
_BASELINE_S = 4.0


def waxing_and_waning(
    rng: np.random.Generator, recording: Recording, cycle_s: float, strength: Floats | float = 1.0
) -> Recording:
    """Cheyne-Stokes breathing. `strength` is from 0 to 1, for the whole or for each sample."""
    baseline, breaths = _parted(recording)
    per_cycle = cycle_s * recording.rate_hz
    speed = np.exp(rng.uniform(0, 0.15) * red_noise(rng, len(breaths), 3 * per_cycle))
    wave = np.sin(2 * np.pi * (speed.cumsum() / per_cycle + rng.random()))
    # From a mere trough to an apnea of nearly half the cycle.
    lift = rng.uniform(0.1, 1.5)
    depth = ((wave + lift) / (1 + lift)).clip(min=rng.uniform(0, 0.08)) ** rng.uniform(0.7, 1.5)
    gain = 1 + strength * (rng.uniform(1, 2) * depth - 1)
    hiss = log_uniform(rng, 0.002, 0.05) * np.median(np.abs(breaths))
    values = breaths * gain + hiss * rng.standard_normal(len(breaths))
    # The slow swings of a belt are often the breathing's own, and then wane with it.
    middle = gaussian_filter1d(baseline[::8], 5 * recording.rate_hz).repeat(8)[: len(baseline)]
    swings = (baseline - middle) * (gain if rng.random() < 0.5 else 1)
    return _with_values(recording, middle + swings + values)


def ragged(rng: np.random.Generator, recording: Recording, amount: float) -> Recording:
    """Breaths that are less even all night, from the sleeper or the sensor. `amount` is 0 to 1."""
    baseline, breaths = _parted(recording)
    rate_hz, length = recording.rate_hz, len(breaths)

    def noise(smooth_s: float) -> Floats:
        track = gaussian_filter1d(rng.standard_normal(length), smooth_s * rate_hz)
        return np.asarray(track / track.std())

    timing, depth, interference = amount * rng.dirichlet((1, 1, 1)) ** 0.5
    shift = 0.6 * timing * rate_hz * noise(rng.uniform(1.5, 4))
    breaths = map_coordinates(breaths, [np.arange(length) + shift], mode="nearest")
    breaths *= np.exp(0.4 * depth * noise(rng.uniform(1, 5)))
    size = gaussian_filter1d(np.abs(breaths[::3]), 40 * rate_hz).repeat(3)[:length]
    return _with_values(
        recording, baseline + breaths + 0.8 * interference * size * noise(rng.uniform(0.3, 1.2))
    )


def _parted(recording: Recording) -> tuple[Floats, Floats]:
    values = bridge(recording.values[None].astype(np.float64))[0]
    baseline = gaussian_filter1d(values, _BASELINE_S * recording.rate_hz)
    return baseline, values - baseline


def _with_values(recording: Recording, values: Floats) -> Recording:
    kept = np.where(np.isnan(recording.values), np.nan, values).astype(np.float32)
    return replace(recording, values=kept, belts={}, signals=())
