"""From all of a night's signals to one breathing signal, chosen moment by moment.

Chest and abdomen are summed where both show a body. Elsewhere the best signal that does carries
on, at the size and level of the one that it stands in for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightwave.epochs import EPOCH_S, whole_epochs
from nightwave.errors import InputError
from nightwave.signal.breathing import breathing_of
from nightwave.signal.evidence import assess_signal
from nightwave.signal.recording import (
    Recording,
    Samples,
    Sensor,
    Signal,
    SignalKind,
)
from nightwave.signal.windows import (
    EPOCH,
    GRID_HZ,
    Floats,
    Mask,
    at_rate,
    bridge,
    lasting,
    moving_mean,
    smooth,
    widen,
)

_BELTS = (SignalKind.CHEST, SignalKind.ABDOMEN)
# Bodies share a breath unevenly between the belts, but not more unevenly than this.
_NATURAL_RATIO = 8
# Obstructed breaths are paradoxical and small. With a reversed lead the large ones are too.
_REVERSED_BELOW = -0.3
_POLARITY_EPOCHS = 31
# A belt that comes off is noticed only to within this.
_MARGIN_EPOCHS = 2


@dataclass(frozen=True, eq=False)
class _Channel:
    """A signal, or the sum of two, on the night's own clock."""

    labels: tuple[str, ...]
    # At the night's rate, with NaN for false samples.
    values: Samples
    # At GRID_HZ, with holes bridged: the slow level, and the breathing about it.
    level: Floats
    wave: Floats
    # Per epoch.
    body: Mask

    def size(self, epochs: Mask) -> float:
        """The usual depth of its breathing in these epochs, or else wherever it has any."""
        epochs = epochs if np.count_nonzero(epochs) >= 3 else self.body
        depths = self.wave[: len(epochs) * EPOCH].reshape(-1, EPOCH).std(axis=1)
        return float(np.median(depths[epochs])) if epochs.any() else float(self.wave.std())


def combine(
    signals: Sequence[Signal], *, start: datetime | None = None, warnings: Sequence[str] = ()
) -> Recording:
    """A recording that holds these signals, and whose `values` are the best of their breathing."""
    if not signals:
        raise InputError("a recording needs at least one signal")
    notes = list(warnings)
    end_s = max(each.onset_s + each.duration_s for each in signals)
    breathing = _best_first(signals, notes)
    if not breathing:
        nothing = np.full(max(round(end_s), 0), np.nan, np.float32)
        return Recording(nothing, 1.0, start, warnings=tuple(notes), signals=tuple(signals))

    used = breathing[:2] if tuple(each.kind for each in breathing[:2]) == _BELTS else breathing[:1]
    rate_hz = max(each.rate_hz for each in used)
    # A slow signal's last sample may reach a little past the breathing.
    own_end_s = max(each.onset_s + each.duration_s for each in breathing)
    length = max(round((own_end_s if end_s - own_end_s < EPOCH_S else end_s) * rate_hz), 0)
    parts = [_placed(each, each.values, rate_hz, length) for each in used]
    values, labels = parts[0], tuple(each.label for each in used)
    if len(breathing) > 1 and length:
        # What overflows when it is matched in size becomes infinite, and so a missing sample.
        with np.errstate(over="ignore", invalid="ignore"):
            values, parts, labels = _joined(breathing, len(used), rate_hz, length, notes)
    sensors = {_sensor(each) for each in used}
    return Recording(
        values,
        rate_hz,
        start,
        sensors.pop() if len(sensors) == 1 else Sensor.UNKNOWN,
        labels,
        tuple(dict.fromkeys(notes)),
        belts={s.kind.value: part for s, part in zip(used, parts, strict=True) if s.kind in _BELTS},
        signals=tuple(signals),
    )


def _best_first(signals: Sequence[Signal], notes: list[str]) -> list[Signal]:
    """The breathing signals that ever show a body; or, if none does, the first."""
    found = [each for each in signals if each.kind.is_breathing]
    fast = [each for each in found if each.can_show_breaths]
    notes += [
        f"Channel '{each.label}' was left out: its {each.rate_hz:.3g} Hz is under 1 Hz."
        for each in found
        if each not in fast
    ]
    # A channel that is only called breathing may be anything, so known airflow goes before it.
    fast.sort(key=lambda each: (_sensor(each) is Sensor.UNKNOWN, list(SignalKind).index(each.kind)))
    if len(fast) < 2:
        return fast
    alive = [each for each in fast if assess_signal(each).body.any()]
    # A clip can be too short to tell.
    alive = alive or [each for each in fast if np.isfinite(assess_signal(each).measured).any()]
    alive = alive or fast[:1]
    notes += [
        f"Channel '{each.label}' was left out: it shows no breathing."
        for each in fast
        if each not in alive
    ]
    firsts = {each.kind: each for each in reversed(alive)}
    return sorted(alive, key=lambda each: firsts[each.kind] is not each)


def _joined(
    signals: list[Signal], n_summed: int, rate_hz: float, length: int, notes: list[str]
) -> tuple[Samples, list[Samples], tuple[str, ...]]:
    """The breathing, the parts that were summed, and the labels of all that went into it."""
    for each in signals:
        notes += [f"Channel '{each.label}': {note}" for note in assess_signal(each).warnings]
    channels = [_channel(each, rate_hz, length) for each in signals[:n_summed]]
    main = channels[0]
    if n_summed == 2:
        channels[1] = _matched(*channels, rate_hz=rate_hz, notes=notes)
        main = _sum(*channels)
    parts = [each.values for each in channels]
    values, labels = main.values.copy(), dict.fromkeys(main.labels)

    def in_samples(epochs: Mask) -> Mask:
        return at_rate(np.append(epochs, epochs[-1:]), 1 / EPOCH_S, rate_hz, length)

    margin = widen(lasting(~main.body, 3), _MARGIN_EPOCHS, _MARGIN_EPOCHS)
    wanted = in_samples(~main.body | margin) & main.body.any() | np.isnan(values)
    for index in range(n_summed == 1, len(signals)):
        if not wanted.any():
            break
        other = channels[index] if index < n_summed else _channel(signals[index], rate_hz, length)
        # Its own edges are as uncertain, unless the main signal has nothing there at all.
        firm = other.body & ~widen(lasting(~other.body, 3), _MARGIN_EPOCHS, _MARGIN_EPOCHS)
        taken = wanted & np.isfinite(other.values)
        if main.body.any():
            taken &= in_samples(firm) | in_samples(other.body & ~main.body)
        if taken.any():
            values[taken] = _in_place_of(main, other, rate_hz)[taken]
            wanted &= ~taken
            labels |= dict.fromkeys(other.labels)
            if (minutes := np.count_nonzero(taken) / rate_hz / 60) >= 1:
                notes.append(
                    f"For {minutes:,.0f} min the breathing was taken from '{other.labels[0]}' "
                    "alone, which stands in for a channel that was missing or showed no breathing."
                )
    return values, parts, tuple(labels)


def _sensor(signal: Signal) -> Sensor:
    if signal.sensor is Sensor.UNKNOWN and signal.kind in _BELTS:
        return Sensor.BELT
    return Sensor.AIRFLOW if signal.kind is SignalKind.AIRFLOW else signal.sensor


def _placed(signal: Signal, values: Samples, rate_hz: float, length: int) -> Samples:
    return at_rate(values, signal.rate_hz, rate_hz, length, onset_s=signal.onset_s)


def _channel(signal: Signal, rate_hz: float, length: int) -> _Channel:
    judged, duration_s = assess_signal(signal), length / rate_hz
    steps = max(int(duration_s * GRID_HZ + 1e-4), 1)
    own = breathing_of(judged.clean).grid
    moved = at_rate(own, GRID_HZ, GRID_HZ, steps, onset_s=signal.onset_s)
    grid = bridge(moved[None].astype(np.float64))[0]
    level = smooth(grid, 6 * GRID_HZ)
    count, per_s = whole_epochs(duration_s), 1 / EPOCH_S
    body = at_rate(judged.body, per_s, per_s, count, onset_s=signal.onset_s)
    values = _placed(signal, judged.measured, rate_hz, length)
    return _Channel((signal.label,), values, level, grid - level, body)


def _matched(first: _Channel, second: _Channel, *, rate_hz: float, notes: list[str]) -> _Channel:
    """The second belt, turned over wherever it is wired backwards, and of a natural size."""
    both, names = first.body & second.body, f"'{first.labels[0]}', '{second.labels[0]}'"
    gain, sizes = 1.0, (first.size(both), second.size(both))
    if min(sizes) > 0 and max(sizes) > _NATURAL_RATIO * min(sizes):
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
    return _Channel(second.labels, values.astype(np.float32), level, wave, second.body)


def _reversed(first: _Channel, second: _Channel, both: Mask) -> Mask:
    """Per epoch: whether the belts' largest breaths go against each other, for long."""
    if not len(both):
        return both
    both = both if both.any() else ~both
    one, other = (c.wave[: len(both) * EPOCH].reshape(-1, EPOCH)[both] for c in (first, second))
    product, *powers = (
        moving_mean((a * b).mean(axis=1), 3) for a, b in ((one, other), (one, one), (other, other))
    )
    together = product / np.sqrt(np.abs(powers[0] * powers[1]) + 1e-300)
    around = np.pad(together, _POLARITY_EPOCHS // 2, mode="symmetric")
    usual = np.median(sliding_window_view(around, _POLARITY_EPOCHS), axis=1)
    clear = np.abs(usual) > -_REVERSED_BELOW
    if not clear.any():
        return np.zeros(len(both), bool)
    return np.interp(np.arange(len(both)), np.flatnonzero(both)[clear], np.sign(usual[clear])) < 0


def _sum(first: _Channel, second: _Channel) -> _Channel:
    return _Channel(
        first.labels + second.labels,
        first.values + second.values,
        first.level + second.level,
        first.wave + second.wave,
        first.body & second.body,
    )


def _in_place_of(main: _Channel, other: _Channel, rate_hz: float) -> Samples:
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
