"""Breathing at any rate, brought to one low rate and cut into minute-long windows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar, cast, overload

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nightwave.epochs import EPOCH_S, whole_epochs
from nightwave.errors import InputError
from nightwave.signal.recording import Recording, Samples

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
_Float = TypeVar("_Float", bound=np.floating)

GRID_HZ = 2
EPOCH = EPOCH_S * GRID_HZ
WINDOW = 2 * EPOCH

# Shorter holes are bridged: they hide less than half a breath.
_LONGEST_BRIDGE_S = 2.0
_CUTOFF_HZ = 0.9
_KERNEL_REACH_S = 4.0
_KERNEL_PHASES = 64


def to_grid(recording: Recording) -> Floats:
    """The recording at GRID_HZ; NaN in its gaps and where the bed is empty."""
    length = int(recording.duration_s * GRID_HZ + 1e-4)
    if length == 0:
        return np.empty(0)
    return _resample(_observed(recording)[None], recording.rate_hz, length).ravel()


def cut(grid: Floats, n_epochs: int, *, lead: int) -> Floats:
    """A window for each epoch, which begins `lead` samples before the epoch does."""
    padded = np.pad(grid, (lead, WINDOW), constant_values=np.nan)
    return sliding_window_view(padded, WINDOW)[::EPOCH][:n_epochs].copy()


def bridge(rows: Floats) -> Floats:
    """A copy with each row's NaN replaced by straight lines; zeros where a row has nothing."""
    filled = rows.copy()
    holes = np.isnan(rows)
    empty = holes.all(axis=1)
    filled[empty] = 0.0
    for index in np.flatnonzero(holes.any(axis=1) & ~empty):
        known, unknown = np.flatnonzero(~holes[index]), np.flatnonzero(holes[index])
        filled[index, unknown] = np.interp(unknown, known, rows[index, known])
    return filled


def filtered(values: Floats, kernels: Floats, every: int = 1, first: int = 0) -> Floats:
    """Convolve with each column of `kernels`, which is odd in length, holding the ends.

    Gives a row for the samples from `first` on, one in `every`. Blocks of them come from one matrix
    product, which is several times as fast as `np.convolve`.
    """
    length, count = len(kernels), len(range(first, len(values), every))
    block = max(1, 32 // every)
    matrix = np.zeros((length + every * (block - 1), block, kernels.shape[1]))
    for row in range(block):
        matrix[row * every :][:length, row] = kernels[::-1]
    padded = np.pad(values, (length // 2, length // 2 + (block + 1) * every), mode="edge")
    stretches = sliding_window_view(padded[first:], len(matrix))[:: block * every]
    found = np.ascontiguousarray(stretches) @ matrix.reshape(len(matrix), -1)
    return np.asarray(found.reshape(-1, kernels.shape[1])[:count])


def medians(rows: NDArray[_Float]) -> NDArray[_Float]:
    """Of each row of numbers. For short rows, sorting is several times as fast as `np.median`."""
    ranked, length = np.sort(rows), rows.shape[-1]
    return np.asarray((ranked[..., (length - 1) // 2] + ranked[..., length // 2]) / 2)


def smooth(values: Floats, sigma: float) -> Floats:
    """A moving average that is nearly Gaussian, with `sigma` in samples, at any width's cost."""
    reach = max(round(sigma - 0.5), 1)
    for _ in range(3):
        values = moving_mean(values, 2 * reach + 1)
    return values


def moving_mean(values: Floats, length: int) -> Floats:
    """The mean of the `length` samples around each, with the ends mirrored."""
    padded = np.pad(values, (length // 2 + 1, (length - 1) // 2), mode="symmetric").cumsum()
    return np.asarray((padded[length:] - padded[:-length]) / length)


def widen(mask: Mask, before: int, after: int) -> Mask:
    """Each stretch of True begun `before` places earlier and ended `after` places later."""
    totals = np.pad(mask, (after + 1, before)).cumsum()
    return np.asarray(totals[before + after + 1 :] > totals[: len(mask)])


@overload
def at_rate(
    values: Mask, rate_hz: float, new_hz: float, length: int, *, onset_s: float = 0
) -> Mask: ...
@overload
def at_rate(
    values: Floats | Samples,
    rate_hz: float,
    new_hz: float,
    length: int,
    *,
    onset_s: float = 0,
    hold_ends: bool = False,
) -> Samples: ...
def at_rate(
    values: Mask | Floats | Samples,
    rate_hz: float,
    new_hz: float,
    length: int,
    *,
    onset_s: float = 0,
    hold_ends: bool = False,
) -> Mask | Samples:
    """`length` samples at `new_hz` from time 0, of values that begin at `onset_s`.

    Numbers are interpolated linearly and flags are held. Outside them there is NaN or False.
    """
    is_mask = values.dtype == bool
    if (rate_hz, onset_s, len(values)) == (new_hz, 0, length):
        return cast(Mask, values) if is_mask else np.asarray(values, np.float32)
    result = np.zeros(length, bool) if is_mask else np.full(length, np.nan, np.float32)
    # In pieces, since the positions take more memory than the result.
    for first in range(0, length if len(values) else 0, 1 << 18):
        at = (np.arange(first, min(first + (1 << 18), length)) / new_hz - onset_s) * rate_hz + 1e-6
        before = np.floor(at).clip(0, len(values) - 1).astype(np.intp)
        found = values[before]
        if not is_mask:
            part, after = (at - before).clip(0, 1), values[np.minimum(before + 1, len(values) - 1)]
            with np.errstate(invalid="ignore", over="ignore"):
                found = np.where(part < 1e-3, found, found + part * (after - found))
        inside = hold_ends | (at >= 0) & (at < len(values))
        result[first : first + len(at)][inside] = found[inside]
    return result


def shares(mask: Mask, length: float, count: int) -> Floats:
    """The share of True in each of `count` stretches of `length` samples."""
    edges = np.minimum(np.round(np.arange(count + 1) * length).astype(np.intp), len(mask))
    if not count or not mask.any():
        return np.zeros(count)
    return np.asarray(np.add.reduceat(mask[: edges[-1]], edges[:-1], dtype=int) / np.diff(edges))


def runs(mask: Mask) -> NDArray[np.intp]:
    """One row of (first, one past last) for each stretch of True."""
    edged = np.zeros(len(mask) + 2, bool)
    edged[1:-1] = mask
    return np.flatnonzero(edged[1:] != edged[:-1]).reshape(-1, 2)


def lasting(mask: Mask, length: float) -> Mask:
    """Only the stretches of True that are at least `length` long."""
    lengths = np.diff(runs(mask)).ravel()
    kept = mask.copy()
    kept[mask] = np.repeat(lengths >= length, lengths)
    return kept


@dataclass
class Trail:
    """A stream's latest epoch as it arrived: the first half of the next epoch's window."""

    samples: Samples | None = None


def trailing_windows(beds: Sequence[tuple[Trail, Recording]]) -> tuple[Floats, list[int]]:
    """The minute that ends with each epoch, bed after bed, and each bed's number of epochs.

    No window depends on a later sample, or on how the stream was divided into calls.
    """
    epochs = [epoch_rows(recording) for _, recording in beds]
    counts = [len(rows) for rows in epochs]
    by_length: dict[int, tuple[list[int], list[Samples]]] = defaultdict(lambda: ([], []))
    row = 0
    for (trail, _), own in zip(beds, epochs, strict=True):
        rows, halves = by_length[own.shape[1]]
        for epoch in own:
            rows.append(row)
            halves += [_stretch(trail.samples, len(epoch)), epoch]
            trail.samples = epoch
            row += 1
        if trail.samples is not None:
            trail.samples = trail.samples.copy()
    windows = np.empty((row, WINDOW))
    for length, (rows, halves) in by_length.items():
        # Small batches stay in the processor's cache, and bound the memory a backlog takes.
        for first in range(0, len(rows), 256):
            raw = np.concatenate(halves[2 * first : 2 * first + 512]).reshape(-1, 2 * length)
            windows[rows[first : first + 256]] = _resample(raw, length / EPOCH_S, WINDOW)
    return windows, counts


def _observed(recording: Recording) -> Samples:
    if recording.present is None:
        return recording.values
    return np.where(recording.present, recording.values, np.float32("nan"))


def epoch_rows(recording: Recording) -> Samples:
    """A row of samples for each epoch of a live stream; NaN where demodulation found nobody."""
    length = round(recording.rate_hz * EPOCH_S)
    if len(recording.values) != whole_epochs(recording.duration_s) * length:
        raise InputError(
            f"live staging takes whole {EPOCH_S} s epochs of a whole number of samples, "
            f"not {len(recording.values)} samples at {recording.rate_hz:g} Hz"
        )
    return _observed(recording).reshape(-1, length)


def _stretch(samples: Samples | None, length: int) -> Samples:
    if samples is None:
        return np.full(length, np.nan, np.float32)
    if len(samples) == length:
        return samples
    at = np.arange(length) * len(samples) / length
    return np.interp(at, np.arange(len(samples)), samples).astype(np.float32)


def _resample(raw: Samples, rate_hz: float, length: int) -> Floats:
    factor = max(1, min(int(rate_hz / 4), raw.shape[1]))
    rows = block_means(raw, factor)
    holes = np.isnan(rows)
    position = (np.arange(length) * rate_hz / GRID_HZ - (factor - 1) / 2) / factor
    position = np.round(position.clip(0, rows.shape[1] - 1) * _KERNEL_PHASES).astype(np.intp)
    before, phase = np.divmod(position, _KERNEL_PHASES)

    kernels = _kernels(rate_hz / factor)
    reach = kernels.shape[1] // 2
    padded = np.pad(bridge(rows), ((0, 0), (reach, reach)), mode="edge")
    taps = sliding_window_view(padded, kernels.shape[1], axis=1)
    grid = np.empty((len(rows), length))
    for first in range(0, length, 1024):
        part = slice(first, first + 1024)
        grid[:, part] = np.einsum("rjk,jk->rj", taps[:, before[part]], kernels[phase[part]])
    for index in np.flatnonzero(holes.any(axis=1)):
        gaps = lasting(holes[index], _LONGEST_BRIDGE_S * rate_hz / factor + 0.5)
        grid[index, gaps[before] | holes[index].all()] = np.nan
    return grid


def block_means(raw: Samples, factor: int) -> Floats:
    blocks = raw[:, : raw.shape[1] // factor * factor].reshape(len(raw), -1, factor)
    with np.errstate(invalid="ignore"):
        means: Floats = np.einsum("rbk->rb", blocks, dtype=np.float64) / factor
        damaged = ~np.isfinite(means)
        if damaged.any():
            samples = blocks[damaged].astype(np.float64)
            finite = np.isfinite(samples)
            means[damaged] = np.where(finite, samples, 0).sum(axis=1) / finite.sum(axis=1)
    return means


@lru_cache(maxsize=64)
def _kernels(rate_hz: float) -> Floats:
    """A Lanczos low-pass for each fraction of a sample that an output can fall on."""
    reach = int(np.ceil(_KERNEL_REACH_S * rate_hz))
    fractions = np.arange(_KERNEL_PHASES)[:, None] / _KERNEL_PHASES
    lag_s = (np.arange(-reach, reach + 1) - fractions) / rate_hz
    taper = np.sinc(lag_s / _KERNEL_REACH_S) * (np.abs(lag_s) < _KERNEL_REACH_S)
    kernels = np.sinc(2 * min(_CUTOFF_HZ, rate_hz / 2) * lag_s) * taper
    return np.asarray(kernels / kernels.sum(axis=1, keepdims=True))


def blanked(values: Samples, unwanted: Mask) -> Samples:
    """The samples with NaN for the unwanted ones; the same array if there are none."""
    return np.where(unwanted, np.float32("nan"), values) if unwanted.any() else values


def missing_samples(values: Samples) -> Mask:
    """NaN, and the largest float or 1e37, which programs also write for a missing sample."""
    return ~(np.abs(values) < 1e30)
