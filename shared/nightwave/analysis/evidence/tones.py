"""Steady tones that lie over breathing: aliased mains hum, a fan or a pump.

A tone as large as the breathing fills every apnea. It is told from breathing by keeping its phase
for many minutes, or, where it drifts as mains hum does, by how smoothly its rate moves.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nightwave.analysis.limits import Tones
from nightwave.signal.spectrum import TINY
from nightwave.signal.windows import GRID_HZ, Floats, Mask, bridge, lasting, smooth


class Tone(NamedTuple):
    # Both on the grid; the wave is zero where the tone is not heard.
    wave: Floats
    rate_hz: Floats
    drifts: bool


class _Search(NamedTuple):
    """Half-overlapping frames are searched for a line that lasts through `frames` of them."""

    frame_s: int
    frames: int
    # How far the line may move from one frame to the next.
    step_bins: int
    # Of the line's power to that beside it.
    contrast: float
    # The most that its rate may differ from a smooth curve.
    roughness_hz: float


_DRIFTING = _Search(*Tones.DRIFTING)
_STEADY = _Search(*Tones.STEADY)
SHORTEST_TONE_S = min((each.frames + 1) * each.frame_s // 2 for each in (_DRIFTING, _STEADY))


def find_tones(grid: Floats, sampled_hz: float) -> list[Tone]:
    """The tones to be subtracted from a signal that was brought from `sampled_hz` to GRID_HZ."""
    known = ~np.isnan(grid)
    if known.sum() < _STEADY.frame_s * GRID_HZ or len(grid) < SHORTEST_TONE_S * GRID_HZ:
        return []
    rest = bridge(grid[None])[0]
    rest = (rest - smooth(rest, 6 * GRID_HZ)) * known
    tones: list[Tone] = []
    weights = _weights(rest, known)
    for search in (_DRIFTING, _STEADY):
        while len(tones) < Tones.MOST_TONES and (
            tone := _strongest(rest, weights, search, sampled_hz)
        ):
            tones.append(tone)
            rest = rest - tone.wave * known
            weights = _weights(rest, known)
    return tones


def _weights(signal: Floats, known: Mask) -> Floats:
    """A tone shows best where the breathing is faint, and worst in a movement."""
    power = smooth(signal**2, 8 * GRID_HZ)
    floor = max(0.02 * np.median(power[known]), 1e-12 * power.max(), TINY)
    return np.asarray(known / (power.clip(min=0) + floor))


def _strongest(signal: Floats, weights: Floats, search: _Search, sampled_hz: float) -> Tone | None:
    length = search.frame_s * GRID_HZ
    if len(signal) < (search.frames + 1) * length // 2:
        return None
    frames = sliding_window_view(signal * np.sqrt(weights), length)[:: length // 2]
    spectra = np.abs(np.fft.rfft((frames * np.hanning(length)).astype(np.float32), 2 * length)) ** 2
    bin_hz = GRID_HZ / (2 * length)
    first, last = (round(min(edge, sampled_hz / 2) / bin_hz) for edge in Tones.BAND_HZ)
    totals = spectra[:, first - 15 : last + 15].cumsum(axis=1, dtype=np.float64)
    nine = totals[:, 9:] - totals[:, :-9]
    contrast = spectra[:, first:last] * 18 / (nine[:, :-21] + nine[:, 20:-1] + 1e-6)

    rows, ridge = np.arange(len(frames)), _ridge(np.log(contrast.clip(0.5, 30)), search.step_bins)
    below, at, above = (np.log(spectra[rows, first + ridge + k] + 1e-30) for k in (-1, 0, 1))
    between = (0.5 * (above - below) / np.maximum(2 * at - below - above, 1e-9)).clip(-2, 2)
    rate_hz = (first + ridge + between) * bin_hz
    heard = _lasting_line(contrast[rows, ridge], rate_hz, search)
    if not heard.any():
        return None
    # Longer frames fit a tone that keeps its rate better, and take less breathing out with it.
    keeps_rate = np.ptp(np.percentile(rate_hz[heard], [20, 80])) < Tones.STEADY_WITHIN_HZ
    if (
        search is _DRIFTING
        and keeps_rate
        and (steady := _strongest(signal, weights, _STEADY, sampled_hz))
    ):
        return steady

    centres, time = (rows + 1) * length / 2, np.arange(len(signal))
    covered = np.interp(time, centres, heard) > 0
    rate_hz = np.interp(time, centres[heard], rate_hz[heard])
    phase = 2 * np.pi / GRID_HZ * rate_hz.cumsum()
    wave = _fit(signal, weights * covered, phase, search.frame_s * GRID_HZ / 6) * covered
    return Tone(wave, rate_hz, drifts=search is _DRIFTING)


def _ridge(scores: Floats, step: int) -> NDArray[np.intp]:
    """The path through the frames, moving at most `step` bins at a time, with the highest sum."""
    best = np.pad(scores, ((0, 0), (step, step)), constant_values=-np.inf)
    shifted = sliding_window_view(best, scores.shape[1], axis=1)
    for row in range(1, len(best)):
        best[row, step:-step] += shifted[row - 1].max(axis=0)
    path = [int(best[-1].argmax())]
    for earlier in best[-2::-1]:
        path.append(path[-1] - step + int(earlier[path[-1] - step : path[-1] + step + 1].argmax()))
    return np.array(path[::-1]) - step


def _lasting_line(contrast: Floats, rate_hz: Floats, search: _Search) -> Mask:
    """The frames in which the ridge is a tone."""
    rough_hz = np.abs(np.diff(np.pad(rate_hz, 2, mode="reflect", reflect_type="odd"), 4)) / 8
    usual_hz = np.median(sliding_window_view(rough_hz, search.frames), axis=1)
    weakest = np.percentile(sliding_window_view(contrast, search.frames), 25, axis=1)
    sure = (weakest > search.contrast) & (usual_hz < search.roughness_hz)
    heard = np.convolve(sure, np.ones(search.frames)) > 0
    if not heard.any():
        return heard
    audible = contrast > Tones.FOLLOWED_CONTRAST
    if search is _STEADY:
        goes_on = audible & (np.abs(rate_hz - np.median(rate_hz[heard])) < Tones.STEADY_WITHIN_HZ)
        return heard | lasting(goes_on, 2)
    goes_on = lasting(audible & (rough_hz < 2 * search.roughness_hz), 4)
    return ~lasting(~(heard | goes_on), 6)


def _fit(signal: Floats, weights: Floats, phase: Floats, sigma: float) -> Floats:
    """The sinusoid near `phase` whose size and phase change only over `sigma` samples."""
    total = smooth(weights, sigma)
    total += 1e-3 * total.max()
    # The second round takes up what the first found the rate to be off by.
    for _ in range(2):
        turned = 2 * signal * weights * np.exp(-1j * phase)
        carrier = (smooth(turned.real, sigma) + 1j * smooth(turned.imag, sigma)) / total
        phase = phase + np.angle(carrier)
    return np.asarray(np.abs(carrier) * np.cos(phase))
