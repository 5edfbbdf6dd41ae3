"""Nights so plain that a tiny network learns them in seconds: each stage has its own rate."""

import numpy as np

from nightwave.signal.recording import Recording
from nightwave.sleep.events import Event
from nightwave_lab.ablations._cohorts import MadeUpNight
from nightwave_lab.recipes import Job, run_recipe

RATES_HZ = {"W": 0.42, "N1": 0.27, "N2": 0.2, "N3": 0.13, "R": 0.34}
TINY = {
    "width": 4,
    "samples_per_epoch": 32,
    "window_epochs": 16,
    "batch_size": 4,
    "learning_rate": 0.004,
}


def easy_night(seed, *, epochs=64, ahi=0, rates_hz=RATES_HZ, **details):
    rng = np.random.default_rng(seed)
    cycles = [rng.permutation(list(RATES_HZ)) for _ in range(epochs // 20 + 1)]
    stages = np.repeat(np.concatenate(cycles), 4)[:epochs].tolist()
    values = np.sin(np.pi * np.cumsum(np.repeat([rates_hz[stage] for stage in stages], 60)))
    slots = np.flatnonzero(rng.random(epochs // 2) < ahi / 60)
    events = [
        Event(60.0 * slot + int(rng.integers(5, 30)), int(rng.integers(14, 22))) for slot in slots
    ]
    for event in events:
        values[int(2 * event.onset_s) : int(2 * event.end_s)] *= 0.05
    values += rng.normal(0, 0.1, len(values))
    return MadeUpNight(Recording(values.astype(np.float32), 2), stages, events, details)


def fit(recipe, data, out, **options):
    return run_recipe(recipe, Job(out, data, device="cpu"), options)
