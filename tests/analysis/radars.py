"""What an MR60BHA2 makes of breathing and of an empty bed, by the figures in docs/devices.md."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import signal

from nightwave.signal.recording import Presence, Recording, SignalKind
from tests.analysis.signals import real

RATE_HZ = 10
_BAND = signal.butter(4, (0.08, 0.4), "band", fs=RATE_HZ, output="sos")


@cache
def radar_wave(folder, name):
    """A real night as the module gives it: its velocity, band-passed, at a usual size."""
    night = real(folder, name, *([SignalKind.ABDOMEN] if len(name) == 3 else []))
    fine = signal.resample_poly(night.values - np.median(night.values), RATE_HZ, int(night.rate_hz))
    wave = signal.sosfilt(_BAND, np.diff(fine, prepend=fine[0]))
    size = np.median(wave[: len(wave) // 600 * 600].reshape(-1, 600).std(axis=1))
    return (0.35 * wave / size).astype(np.float32)


def noise(minutes, seed=0):
    """The module's own, which its filter makes look like ragged breathing."""
    white = np.random.default_rng(seed).normal(0, 0.6, round(minutes * 60 * RATE_HZ))
    return signal.sosfilt(_BAND, white).astype(np.float32)


def flagged(*parts):
    """A recording of waves in which the sensor sees somebody, and of minutes of empty bed."""
    waves = [np.zeros(part * 60 * RATE_HZ) if isinstance(part, int) else part for part in parts]
    flags = [np.full(len(w) // RATE_HZ, w is part) for w, part in zip(waves, parts, strict=True)]
    values, flags = (np.concatenate(each, dtype=np.float32) for each in (waves, flags))
    return Recording(values, RATE_HZ, presence=Presence(flags, 1))


def with_drops(recording, spans_s, blank=0.0):
    """The flag is off in these spans, and the wave is `blank` there unless that is None."""
    values, flags = recording.values.copy(), recording.presence.values.copy()
    for first_s, last_s in spans_s:
        flags[int(first_s) : int(last_s)] = 0
        if blank is not None:
            values[int(first_s) * RATE_HZ : int(last_s) * RATE_HZ] = blank
    return replace(recording, values=values, presence=Presence(flags, 1))


def chance_drops(duration_s, seed=0):
    """Spans of up to 56 s that take up 2% of the time."""
    chance = np.random.default_rng(seed)
    firsts_s = chance.uniform(100, duration_s - 100, round(0.02 * duration_s / 30))
    return [(first_s, first_s + chance.uniform(4, 56)) for first_s in firsts_s]
