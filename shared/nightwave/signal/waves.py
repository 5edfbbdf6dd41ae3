"""Breathing signals on a night's own clock, matched in size and polarity."""

from dataclasses import dataclass
from typing import Final, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightwave.epochs import EPOCH_S, whole_epochs
from nightwave.signal.recording import Samples, Signal
from nightwave.signal.windows import (
    EPOCH,
    GRID_HZ,
    Floats,
    Mask,
    at_rate,
    bridge,
    moving_mean,
    smooth,
    widen,
)


class Belts:
    """How two belts are matched, also in a file's plain sum of them. Tuned."""

    # Bodies share a breath unevenly between the belts, but not more unevenly than this.
    NATURAL_RATIO: Final = 8
    # Obstructed breaths are paradoxical and small. With a reversed lead the large ones are too.
    REVERSED_CORRELATION: Final = -0.3
    POLARITY_EPOCHS: Final = 31


@dataclass(frozen=True, eq=False)
class Wave:
    """A signal, or the sum of two, on the night's own clock."""

    labels: tuple[str, ...]
    # At the night's rate, with NaN for false samples.
    values: Samples
    # At GRID_HZ, with holes bridged: the slow level, and the breathing about it.
    level: Floats
    wave: Floats
    # Per epoch.
    body: Mask

    @classmethod
    def of(
        cls, signal: Signal, values: Samples, grid: Floats, body: Mask, rate_hz: float, length: int
    ) -> Self:
        """Move a signal's own samples, grid and epochs to a night of `length` samples."""
        duration_s, per_s = length / rate_hz, 1 / EPOCH_S
        steps = max(int(duration_s * GRID_HZ + 1e-4), 1)
        moved = at_rate(grid, GRID_HZ, GRID_HZ, steps, onset_s=signal.onset_s)
        whole = bridge(moved[None].astype(np.float64))[0]
        level = smooth(whole, 6 * GRID_HZ)
        body = at_rate(body, per_s, per_s, whole_epochs(duration_s), onset_s=signal.onset_s)
        values = placed(signal, values, rate_hz, length)
        return cls((signal.label,), values, level, whole - level, body)

    def size(self, epochs: Mask) -> float:
        """The usual depth of its breathing in these epochs, or else wherever it has any."""
        epochs = epochs if np.count_nonzero(epochs) >= 3 else self.body
        depths = self.wave[: len(epochs) * EPOCH].reshape(-1, EPOCH).std(axis=1)
        return float(np.median(depths[epochs])) if epochs.any() else float(self.wave.std())


def placed(signal: Signal, values: Samples, rate_hz: float, length: int) -> Samples:
    """Values at a signal's rate and onset, as `length` samples of the night."""
    return at_rate(values, signal.rate_hz, rate_hz, length, onset_s=signal.onset_s)


def matched(first: Wave, second: Wave, *, rate_hz: float, notes: list[str]) -> Wave:
    """The second belt, turned over wherever it is wired backwards, and of a natural size."""
    both, names = first.body & second.body, f"'{first.labels[0]}', '{second.labels[0]}'"
    gain, sizes = 1.0, (first.size(both), second.size(both))
    if min(sizes) > 0 and max(sizes) > Belts.NATURAL_RATIO * min(sizes):
        gain = sizes[0] / sizes[1]
        notes.append(
            f"Channels {names} differ {max(sizes) / min(sizes):,.0f}-fold in size "
            "and were given equal weight."
        )
    values, level, wave = second.values * np.float32(gain), second.level * gain, second.wave * gain
    reverse = _reversed(first, second, both)
    if reverse.all() and len(reverse):
        values, level, wave = -values, -level, -wave
    elif reverse.any():
        turned = at_rate(np.append(reverse, reverse[-1]), 1 / EPOCH_S, GRID_HZ, len(wave))
        wave = np.where(turned, -wave, wave)
        mirrored = 2 * at_rate(level, GRID_HZ, rate_hz, len(values), hold_ends=True) - values
        values = np.where(at_rate(turned, GRID_HZ, rate_hz, len(values)), mirrored, values)
    if reverse.any():
        when = "throughout" if reverse.all() else f"for {reverse.sum() * EPOCH_S / 60:,.0f} min"
        notes.append(
            f"Channels {names} move against each other {when}; "
            "the second was taken to be reversed, and turned over."
        )
    return Wave(second.labels, values.astype(np.float32), level, wave, second.body)


def _reversed(first: Wave, second: Wave, both: Mask) -> Mask:
    """Per epoch: whether the belts' largest breaths go against each other, for long."""
    if not len(both):
        return both
    both = both if both.any() else ~both
    one, other = (c.wave[: len(both) * EPOCH].reshape(-1, EPOCH)[both] for c in (first, second))
    product, *powers = (
        moving_mean((a * b).mean(axis=1), 3) for a, b in ((one, other), (one, one), (other, other))
    )
    together = product / np.sqrt(np.abs(powers[0] * powers[1]) + 1e-300)
    around = np.pad(together, Belts.POLARITY_EPOCHS // 2, mode="symmetric")
    usual = np.median(sliding_window_view(around, Belts.POLARITY_EPOCHS), axis=1)
    clear = np.abs(usual) > -Belts.REVERSED_CORRELATION
    if not clear.any():
        return np.zeros(len(both), bool)
    return np.interp(np.arange(len(both)), np.flatnonzero(both)[clear], np.sign(usual[clear])) < 0


def summed(first: Wave, second: Wave) -> Wave:
    """Two belts as one signal."""
    return Wave(
        first.labels + second.labels,
        first.values + second.values,
        first.level + second.level,
        first.wave + second.wave,
        first.body & second.body,
    )


def in_place_of(main: Wave, other: Wave, rate_hz: float) -> Samples:
    """`other` at the size, polarity and level of `main`, so that the change is no event."""
    both = main.body & other.body
    gain = main.size(both) / size if (size := other.size(both)) else 1.0
    trusted = at_rate(main.body, 1 / EPOCH_S, GRID_HZ, len(main.wave))
    if np.sum(np.sign(main.wave * other.wave)[trusted]) < 0:
        gain = -gain
    # The difference of their levels is carried across, so that the joins have no step.
    trusted &= ~widen(~trusted, EPOCH, EPOCH)
    step = np.where(trusted | ~trusted.any(), main.level - gain * other.level, np.nan)
    shift = at_rate(bridge(step[None])[0], GRID_HZ, rate_hz, len(other.values), hold_ends=True)
    return np.asarray(other.values * np.float32(gain) + shift, np.float32)
