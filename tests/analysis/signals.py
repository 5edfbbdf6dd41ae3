"""Signals that the tests of the analysis share."""

from dataclasses import replace
from functools import cache

import numpy as np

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
