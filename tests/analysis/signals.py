"""Signals that the tests of the analysis share."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nightwave import analyze, read_recording
from nightwave.signal.channels import combine
from nightwave.signal.recording import Recording, Sensor
from nightwave_lab.simulator import Profile, simulate_night

# Training uses seeds from 0 upwards.
UNSEEN = 1_000_000


def recording(values, rate_hz, **more):
    return Recording(np.asarray(values, np.float32), rate_hz, **more)


def sine(duration_s, rate_hz=10.0, per_min=15.0, noise=0.02):
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    hiss = np.random.default_rng(0).normal(0, noise, len(time_s))
    return recording(np.sin(2 * np.pi * per_min / 60 * time_s) + hiss, rate_hz)


def breathing(duration_s, rate_hz=10.0, per_min=15.0, seed=0):
    """Calm breathing whose rate wanders as a person's does; a sine that lasts is a machine."""
    chance, count = np.random.default_rng(seed), round(duration_s * rate_hz)
    knots = chance.normal(size=int(duration_s / 20) + 2)
    wander = np.interp(np.arange(count) / rate_hz / 20, np.arange(len(knots)), knots)
    phase = 2 * np.pi * per_min / 60 * np.cumsum(1 + 0.04 * wander) / rate_hz
    return recording(np.sin(phase) + chance.normal(0, 0.02, count), rate_hz)


def paused(whole, every_s, length_s, depth=0.0, first_s=None):
    """The breathing falls to `depth` at the end of every period, and the sensor's noise stays."""
    time_s = np.arange(len(whole.values)) / whole.rate_hz
    inside = (time_s - (every_s - length_s if first_s is None else first_s)) % every_s < length_s
    level = gaussian_filter1d(whole.values, 5 * whole.rate_hz)
    wave = whole.values - level
    hiss = np.random.default_rng(1).normal(0, 0.02 * np.median(np.abs(wave)), len(wave))
    values = np.where(inside, level + depth * wave + hiss, whole.values)
    return replace(whole, values=values.astype(np.float32), belts={}, signals=())


@cache
def real(folder, name, *kinds):
    """A real night, with all its signals or only those of these kinds."""
    whole = read_recording(
        folder
        / ("nights" if (folder / "nights" / f"{name}.edf").exists() else "cpap")
        / f"{name}.edf"
    )
    return combine([s for s in whole.signals if s.kind in kinds]) if kinds else whole


@cache
def intact(folder, name, *kinds):
    return analyze(real(folder, name, *kinds))


def warned(report, words):
    return any(words in warning for warning in report.warnings)


@cache
def night(ahi=20, hours=3, rate_hz=10.0):
    profile = Profile(person=UNSEEN, ahi=ahi, sleep_latency_min=10, sleep_efficiency_percent=85)
    return simulate_night(
        UNSEEN, profile, duration_s=3600 * hours, rate_hz=rate_hz, sensor=Sensor.BELT
    )


def part(whole, first_s, last_s):
    span = slice(round(first_s * whole.rate_hz), round(last_s * whole.rate_hz))
    return replace(whole, values=whole.values[span])


def overwritten(whole, first_s, last_s, value):
    values = whole.values.copy()
    values[round(first_s * whole.rate_hz) : round(last_s * whole.rate_hz)] = value
    return replace(whole, values=values)


def not_breathing(kind, rate_hz, duration_s=3 * 3600):
    count = round(duration_s * rate_hz)
    white, time_s = np.random.default_rng(1).normal(size=count), np.arange(count) / rate_hz
    spectrum = np.fft.rfft(white)
    values = {
        "white": white,
        "pink": np.fft.irfft(spectrum / np.sqrt(np.arange(1, len(spectrum) + 1))),
        "random walk": white.cumsum(),
        "ramp": 5 + time_s / 100,
        "stepped ramp": np.round(time_s / 4),
        "slow wave": np.sin(time_s / 100) + 0.01 * white,
        "flat": np.full(count, 3.3),
        "zero": np.zeros(count),
        "missing": np.full(count, np.nan),
    }[kind]
    return recording(values, rate_hz)


NOT_BREATHING = (
    "white",
    "pink",
    "random walk",
    "ramp",
    "stepped ramp",
    "slow wave",
    "flat",
    "zero",
    "missing",
)


def agreement(some, others):
    return np.mean([a == b for a, b in zip(some, others, strict=True)])
