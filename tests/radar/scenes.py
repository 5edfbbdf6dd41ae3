"""Breathing whose truth is known, and how well a demodulated signal follows it."""

import numpy as np

from nightwave.signal.recording import Recording


def breaths(minutes, *, per_min=15, depths=()):
    """Regular breaths; `depths` holds (start_s, end_s, depth) of shallower stretches."""
    time_s = np.arange(round(minutes * 600)) / 10
    values = np.sin(2 * np.pi * per_min / 60 * time_s)
    for start_s, end_s, depth in depths:
        values[(time_s >= start_s) & (time_s < end_s)] *= depth
    return Recording(values.astype(np.float32), 10)


def during(values, rate_hz, start_s, end_s):
    return values[round(start_s * rate_hz) : round(end_s * rate_hz)]
