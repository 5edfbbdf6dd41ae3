"""The bundled networks' inputs. None depends on the signal's unit, offset or polarity.

Trained weights depend on every number here: a change needs a new architecture name, or a switch in
the architecture's config.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nightwave.signal.breathing import Breathing
from nightwave.signal.pace import REACH, night_speeds, played_at
from nightwave.signal.rate import epoch_rates_per_min
from nightwave.signal.spectrum import TINY, smoother
from nightwave.signal.windows import (
    EPOCH,
    GRID_HZ,
    WINDOW,
    Floats,
    Mask,
    bridge,
    cut,
    filtered,
    medians,
)

EPOCH_FEATURES = 32
ENVELOPE_FEATURES = 6
ENVELOPE_STEP_S = 2

_BREATHS_HZ = (0.11, 0.52)
_SLOW_HZ = (0.02, 0.085)
# Filters are unsure of a window's last seconds, so an epoch is read a little early.
_OWN = slice(EPOCH - 4, WINDOW - 4)
_BEFORE = slice(4, EPOCH - 4)
_LONGEST_STAND_IN_EPOCHS = 10
_BINS = 144
_FREQUENCIES_HZ = np.arange(56) * GRID_HZ / _BINS
_TAPER = np.hanning(WINDOW).astype(np.float32)
# For so few frequencies a matrix is faster than an FFT.
_TO_SPECTRUM = np.fft.fft(np.eye(WINDOW), _BINS)[:, : len(_FREQUENCIES_HZ)].astype(np.complex64)
_FROM_SPECTRUM = _TO_SPECTRUM.conj().T / _BINS

_Analytic = NDArray[np.complex64]


@dataclass
class GapFiller:
    """Repeats the features of the last whole minute over a gap, which looks like a held breath."""

    features: NDArray[np.float32] | None = None
    age_epochs: int = 0

    def fill(self, features: NDArray[np.float32], gaps: Mask) -> None:
        """Overwrite, in place, the rows of `features` whose window has a gap."""
        for row, gap in zip(features, gaps.tolist(), strict=True):
            self.age_epochs = self.age_epochs + 1 if gap else 0
            if not gap:
                self.features = row.copy()
            elif self.features is not None and self.age_epochs <= _LONGEST_STAND_IN_EPOCHS:
                row[:] = self.features


def epoch_features(windows: Floats) -> NDArray[np.float32]:
    """Depth, rate and regularity of breathing in the minute that ends with each epoch.

    Column 0 is the log amplitude, which only means something relative to other epochs.
    """
    parts = [_describe(windows[first : first + 256]) for first in range(0, len(windows), 256)]
    return np.concatenate([np.empty((0, EPOCH_FEATURES)), *parts]).astype(np.float32)


def night_features(breathing: Breathing, *, own_pace: bool = False) -> NDArray[np.float32]:
    """`epoch_features` of a whole night; with `own_pace`, as `signal.pace` describes."""
    count = len(breathing.usable)
    if own_pace:
        padded = np.pad(breathing.grid, (REACH - EPOCH, REACH), constant_values=np.nan)
        speeds = night_speeds(epoch_rates_per_min(breathing.epochs, breathing.usable))
        windows = played_at(sliding_window_view(padded, REACH)[::EPOCH][:count], speeds)
    else:
        windows = cut(breathing.grid, count, lead=EPOCH)
    features = epoch_features(windows)
    GapFiller().fill(features, np.asarray(np.isnan(windows).any(axis=1)))
    return features


def envelope_features(grid: Floats) -> NDArray[np.float32]:
    """For every ENVELOPE_STEP_S, the depth of breathing relative to the minutes around it."""
    step = ENVELOPE_STEP_S * GRID_HZ
    count = len(grid) // step
    signal = bridge(grid[None])[0]
    signal -= signal.mean()

    def envelope(band_hz: tuple[float, float], sigma_s: float) -> Floats:
        kernel = _kernel(band_hz)
        analytic = filtered(signal, np.column_stack([kernel.real, kernel.imag]))
        size = np.abs(analytic.view(np.complex128)[:, 0])
        return filtered(size, smoother(17, sigma_s)[:, 8:9], step, step // 2)[:count, 0]

    depth = envelope(_BREATHS_HZ, 1.0)
    # Quantiles of the two minutes around, taken every 10 s.
    around = np.sort(sliding_window_view(np.pad(depth, 30, mode="symmetric"), 61)[::5], axis=1)
    low, middle, high = (
        np.interp(np.arange(count), 5 * np.arange(len(around)), around[:, rank])
        for rank in (12, 30, 48)
    )
    floor = 0.03 * high + 1e-6 * depth.mean() + TINY
    tracks = (depth, envelope((0.2, 0.6), 1.0), envelope(_SLOW_HZ, 1.0), low, middle)
    columns = [np.log((track + floor) / (high + floor)) for track in tracks]
    columns.append(np.log((depth + floor) / (middle + floor)))
    return np.column_stack(columns).clip(-4, 4).astype(np.float32)


def _describe(windows: Floats) -> Floats:
    windows = windows.copy()
    # The first epoch of a stream has no past, so it stands in for its own.
    unseen = np.isnan(windows[:, :EPOCH]).mean(axis=1) > 0.8
    windows[unseen, :EPOCH] = windows[unseen, : EPOCH - 1 : -1]
    signal = bridge(windows)
    signal -= signal.mean(axis=1, keepdims=True)
    scale = np.abs(signal).max(axis=1) + 1e-30
    signal = (signal / scale[:, None]).astype(np.float32)

    breaths = (signal @ _filter(_BREATHS_HZ)).view(np.complex64)
    slow = np.abs((signal @ _filter(_SLOW_HZ)).view(np.complex64))
    size = np.abs(breaths)
    nearby = size @ smoother(WINDOW, 2.5).astype(np.float32)
    even = breaths * (1 / (nearby + 0.1 * size.mean(axis=1, keepdims=True) + 1e-6))
    power = np.abs((even * _TAPER) @ _TO_SPECTRUM) ** 2
    rate_hz = _rate_hz(power)
    lag = np.round(GRID_HZ / rate_hz).astype(np.intp)
    depth = _over_one_breath(size, lag) @ smoother(WINDOW, 0.7).astype(np.float32) + 1e-6
    ranked = np.sort(depth[:, 4:-4], axis=1)
    upper = ranked[:, 95:96]
    level = np.log(depth / upper + 0.03)
    own = np.sort(level[:, _OWN], axis=1)
    own_middle, before_middle = own[:, 30], medians(level[:, _BEFORE])

    columns = [
        own_middle + np.log(upper[:, 0]) + np.log(scale),
        np.log(level[:, _OWN].std(axis=1) + 0.02),
        np.log(own[:, 45] - own[:, 15] + 0.02),
        np.log(np.log(ranked[:, 84] / ranked[:, 28]) + 0.02),
        np.log(own[:, -1] - own_middle + 0.03),
        np.log(own_middle - own[:, 2] + 0.03),
        np.log(np.abs(own_middle - before_middle) + 0.03),
        np.log(medians(np.abs(level[:, 12:-4] - level[:, 4:-12])) + 0.015),
        (level[:, 4:-4] < np.log(0.33)).mean(axis=1),
        (level[:, 4:-4] < np.log(0.63)).mean(axis=1),
        # The deepest stretch of 10 s: what tells an apnea from a restless breath.
        sliding_window_view(level[:, 4:-4:2].T.copy(), 10, axis=0).max(axis=2).min(axis=0),
        np.log(slow[:, _OWN].mean(axis=1) / depth[:, _OWN].mean(axis=1) + 0.05),
        np.log(slow[:, _OWN].max(axis=1) / ranked[:, 56] + 0.1),
        *level[:, _OWN].reshape(len(level), 6, -1).mean(axis=2).T,
        *_rhythm(even, power, rate_hz, lag),
    ]
    return np.column_stack(columns).astype(np.float64)


def _rate_hz(power: NDArray[np.floating]) -> Floats:
    """The fundamental. Airflow's overtones can be as strong, so slower peaks are favoured."""
    smooth = power @ smoother(len(_FREQUENCIES_HZ), 0.6)
    peak_hz = _FREQUENCIES_HZ[(smooth / (_FREQUENCIES_HZ + 0.1)).argmax(axis=1)]
    near = power * (np.abs(_FREQUENCIES_HZ - peak_hz[:, None]) < 0.07) + 1e-12
    return np.asarray(near @ _FREQUENCIES_HZ / near.sum(axis=1)).clip(0.11, 0.6)


def _over_one_breath(track: NDArray[np.float32], lag: NDArray[np.intp]) -> NDArray[np.float32]:
    """A moving average over exactly one breath, which no shape of breath can ripple."""
    means = np.empty_like(track)
    for length in np.unique(lag).tolist():
        means[lag == length] = track[lag == length] @ _box(length)
    return means


@cache
def _box(length: int) -> NDArray[np.float32]:
    """Multiplying rows by this averages them over `length` samples, kept inside the window."""
    firsts = (np.arange(WINDOW) - length // 2).clip(0, WINDOW - length)
    offsets = np.arange(WINDOW)[:, None] - firsts
    return np.asarray(((offsets >= 0) & (offsets < length)) / length, np.float32)


def _rhythm(
    even: _Analytic, power: NDArray[np.floating], rate_hz: Floats, lag: NDArray[np.intp]
) -> list[NDArray[np.floating]]:
    """How fast and how evenly the breaths come, without their depth or their overtones."""
    offset = (_FREQUENCIES_HZ - rate_hz[:, None]).astype(np.float32)
    width = (offset / (0.55 * rate_hz[:, None]).astype(np.float32)) ** 2
    kept = 1 / (1 + width * width * width)
    whole = power + 1e-12
    spectrum = whole * kept * kept
    spectrum /= spectrum.sum(axis=1, keepdims=True)
    even = (even @ _TO_SPECTRUM * kept) @ _FROM_SPECTRUM

    row_starts = WINDOW * np.arange(len(even))[:, None]

    def turn(lag: NDArray[np.intp]) -> _Analytic:
        earlier = (np.arange(WINDOW) - lag[:, None]).clip(min=0)
        return np.asarray(even * even.take(earlier + row_starts).conj())

    def disorder(turns: _Analytic) -> NDArray[np.floating]:
        agreement = np.abs(turns.sum(axis=1)) / (np.abs(turns).sum(axis=1) + 1e-3)
        return np.asarray(np.log(1.004 - agreement) / 2)

    # Each moment against the same moment one and two breaths earlier.
    one, two = turn(lag), turn(2 * lag)
    mean_turn = one[:, 20:-4].sum(axis=1, keepdims=True)
    # Where the signal is still, the small constants keep rounding errors from setting an angle.
    slip = np.sort(np.abs(np.angle(one[:, 20:-4] * mean_turn.conj() + 1e-3)), axis=1)
    step = even[:, 1:] * even[:, :-1].conj()
    own_hz, before_hz = (
        np.angle(step[:, part].sum(axis=1) + 1e-3).clip(min=0.2) * GRID_HZ / (2 * np.pi)
        for part in (_OWN, _BEFORE)
    )
    return [
        np.log(rate_hz / 0.25),
        np.log(own_hz / 0.25),
        np.log(np.abs(np.log(own_hz / before_hz)) + 0.015),
        disorder(one[:, _OWN]),
        disorder(one[:, 20:-4]),
        disorder(two[:, 36:-4]),
        np.log(slip[:, 48] + 0.03),
        np.log(slip[:, 24] + 0.02),
        np.log(slip[:, 86] + 0.05),
        np.log(1.02 - (spectrum / (1 + (offset * offset / 0.035**2) ** 2)).sum(axis=1)),
        np.log((spectrum * offset * offset).sum(axis=1) + 1e-4) / 2,
        -(spectrum * np.log(spectrum + 1e-20)).sum(axis=1),
        np.log((whole * (width > 0.3) * (offset < 0)).sum(axis=1) / whole.sum(axis=1) + 0.005) / 2,
    ]


@cache
def _kernel(band_hz: tuple[float, float]) -> NDArray[np.complex128]:
    """A band-pass whose output's modulus is the envelope and whose angle is the phase."""
    low_hz, high_hz = band_hz
    reach = round(GRID_HZ * min(1.1 / low_hz, 20))
    time_s = np.arange(-reach, reach + 1) / GRID_HZ
    taper = np.hanning(2 * reach + 3)[1:-1]
    width_hz = high_hz - low_hz
    kernel = np.sinc(width_hz * time_s) * np.exp(1j * np.pi * (low_hz + high_hz) * time_s) * taper
    kernel -= taper * kernel.sum() / taper.sum()
    return np.asarray(kernel * 2 * width_hz / GRID_HZ)


@cache
def _filter(band_hz: tuple[float, float]) -> NDArray[np.float32]:
    """`_kernel` as a matrix for windows, its real and imaginary columns interleaved."""
    kernel = _kernel(band_hz)
    reach = len(kernel) // 2
    # Beyond its ends a window continues at the level of its outermost few breaths.
    ends = smoother(WINDOW, 4.0)
    padded = np.hstack(
        [ends[:, :1].repeat(reach, 1), np.eye(WINDOW), ends[:, -1:].repeat(reach, 1)]
    )
    matrix = np.array([np.convolve(row, kernel, "valid") for row in padded], np.complex64)
    return matrix.view(np.float32)
