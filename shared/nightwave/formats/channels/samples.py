"""A channel's samples in the unit of its kind, and whether they hold a signal at all."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from nightwave.formats.channels.source import Trace, in_file_units, typical
from nightwave.signal.pulse import PULSE_PER_MIN
from nightwave.signal.recording import (
    MIN_RATE_HZ,
    SLOWEST_CLOCK,
    Position,
    Samples,
    Signal,
    SignalKind,
)

_WINDOW_S = 20
_MOST_WINDOWS = 300
# A level this many times the breathing would leave it under 14 of float32's 24 bits.
_LARGEST_LEVEL = 1000
# A channel that is in this range for under a hundredth of the time holds something else.
_READINGS = {SignalKind.SPO2: (50, 100), SignalKind.PULSE: PULSE_PER_MIN}


def samples_of(trace: Trace, kind: SignalKind, positions: Mapping[int, Position]) -> Samples:
    """Breathing in the file's own unit, SpO2 in percent, and positions as `Position` codes."""
    if kind.is_breathing:
        spread = np.sqrt(np.mean(_windows(trace.values, trace.rate_hz) ** 2, axis=1))
        amplitude = typical(spread[spread > 0])
        drowned = amplitude and abs(trace.level) > _LARGEST_LEVEL * amplitude
        return trace.values if drowned else in_file_units(trace)
    values = in_file_units(trace)
    if kind is SignalKind.POSITION:
        coded = np.full(len(values), np.nan, np.float32)
        for number, position in positions.items():
            coded[np.abs(values - number) < 0.1] = position
        return coded
    if kind is SignalKind.SPO2 and 0.5 <= typical(values[(values > 0.01) & (values < 101)]) < 1.001:
        values *= 100
    # EDF's scaling turns 97 into 96.9986, and a fall from there to 94.0002 would not count as 3.
    return np.round(values.astype(np.float64), 2).astype(np.float32)


def is_sampled(signal: Signal) -> bool:
    """Whether it has values, and often enough for breathing."""
    fast = signal.rate_hz >= SLOWEST_CLOCK * MIN_RATE_HZ
    return fast and bool(np.isfinite(signal.values).any())


def fault_of(signal: Signal) -> str | None:
    """Why a signal is of no use at any time. The analysis judges one that fails for a while."""
    values, rate_hz = signal.values, signal.rate_hz
    if not np.isfinite(values).any():
        return "it has no values"
    if signal.kind in _READINGS:
        low, high = _READINGS[signal.kind]
        readings = np.count_nonzero((values >= low) & (values <= high))
        if readings < 0.01 * np.count_nonzero(np.isfinite(values)):
            return f"it holds no readings from {low} to {high}"
        # A pulse wave under such a name swings within each heartbeat, and a reading does not.
        lag = round(rate_hz / 3)
        swing = typical(np.abs(values[lag::lag] - values[:-lag:lag])) if rate_hz >= 8 else 0
        return "it is a wave, and no reading" if swing > high / 50 else None
    if not signal.kind.is_breathing:
        return None
    if not is_sampled(signal):
        return f"its {rate_hz:.3g} Hz is under 1 Hz"
    windows = _windows(values, rate_hz)
    windows = windows[np.isfinite(windows).all(axis=1)]
    power = np.mean(windows**2, axis=1)
    if len(windows) and np.mean(power > 0) < 0.01:
        return "it is flat"
    windows, power = windows[power > 0], power[power > 0]
    if len(windows) and rate_hz >= 8 and windows.shape[1] >= 5 * rate_hz:
        # Breathing hardly changes in an eighth of a second; an open input's noise does.
        lag = round(rate_hz / 8)
        alike = np.mean(windows[:, lag:] * windows[:, :-lag], axis=1)
        if np.mean(np.abs(alike) > 0.2 * power) < 0.05:
            return "it holds only noise"
    return None


def _windows(values: Samples, rate_hz: float) -> NDArray[np.float64]:
    """Stretches of a few breaths from all over the recording, each around its own mean."""
    length = max(1, min(len(values), round(_WINDOW_S * rate_hz)))
    rows = values[: len(values) // length * length].reshape(-1, length)
    most = max(1, min(_MOST_WINDOWS, 1_000_000 // length))
    some = rows[:: max(1, -(-len(rows) // most))].astype(np.float64)
    some -= some[:, :1].copy()
    some -= some.mean(axis=1, keepdims=True)
    return some
