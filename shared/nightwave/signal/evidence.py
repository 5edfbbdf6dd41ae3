"""What each moment of a breathing signal is evidence of.

This is the one place that decides it, for files, stored streams and live staging. Every figure is
then computed over the time in which it could be observed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from weakref import WeakKeyDictionary

import numpy as np

from nightwave.epochs import EPOCH_S, whole_epochs
from nightwave.signal.breathing import Breathing, breathing_of
from nightwave.signal.false_samples import FalseSamples, false_in_epoch, false_samples
from nightwave.signal.holes import fill_holes
from nightwave.signal.recording import Recording, Samples, Sensor, Signal, SignalKind
from nightwave.signal.tones import Tone, find_tones
from nightwave.signal.windows import (
    EPOCH,
    GRID_HZ,
    Floats,
    Mask,
    at_rate,
    moving_mean,
    runs,
    shares,
    widen,
)

_MOSTLY = 0.4
# Programs write the largest float, or 1e37, for a missing sample.
_LARGEST_SAMPLE = 1e30
_SAME_RATE_HZ = 0.03
# What is left of a machine once its tone is taken out is smaller than this share of it.
_LEAST_REMAINDER = 0.12


class Evidence(StrEnum):
    # A body that breathes, or has an apnea.
    BODY = "body"
    # The sensor works, and sees nobody.
    EMPTY = "empty"
    # Hum, a machine or a frozen value: the sleeper may or may not be there.
    NO_BODY = "no_body"
    NO_DATA = "no_data"


@dataclass(frozen=True, eq=False)
class Assessment:
    """A breathing signal, and how far each part of it can be believed."""

    states: list[Evidence]
    # The samples without the tones that lay over breathing, and with NaN for those that were false.
    measured: Samples
    # What models are given: `measured` with its short holes filled, and NaN for a machine.
    clean: Recording
    # At GRID_HZ: samples that were filled in, and pauses that may be lost samples.
    filled: Mask
    doubtful: Mask
    # Per epoch: a tone could not be told from the breathing well enough to see events.
    obscured: Mask
    warnings: tuple[str, ...]

    @property
    def body(self) -> Mask:
        """Per epoch."""
        return breathing_of(self.clean).usable

    @property
    def seen(self) -> Mask:
        """At GRID_HZ: where a body's breathing, or its absence, is there to be seen."""
        grid = breathing_of(self.clean).grid
        body = np.append(self.body, self.body[-1:] if len(self.body) else False)
        return np.asarray(body.repeat(EPOCH)[: len(grid)] & ~np.isnan(grid))


def epoch_evidence(recording: Recording) -> list[Evidence]:
    """The state of each whole epoch."""
    return assess(recording).states


def assess(recording: Recording) -> Assessment:
    """Judge a recording's `values`, moment by moment."""
    values, rate_hz = recording.values, recording.rate_hz
    absent = np.zeros(len(values), bool) if recording.present is None else ~recording.present
    missing = ~(np.abs(values) < _LARGEST_SAMPLE)
    raw = _without(values, missing | absent)
    false = false_samples(raw, rate_hz, is_airflow=recording.sensor is Sensor.AIRFLOW)
    measured = _without(raw, false.frozen | false.fill)

    clean, filled = _filled(recording, measured, absent)
    as_sent = breathing_of(clean)
    machine = as_sent.machine
    with_tones = measured
    if tones := find_tones(as_sent.grid, rate_hz):
        hum = at_rate(sum((tone.wave for tone in tones), np.zeros(1)), GRID_HZ, rate_hz, len(raw))
        measured = measured - hum
        clean, filled = _filled(recording, measured, absent)
        machine = _machine_alone(as_sent, breathing_of(clean))
    if machine.any():
        hidden = at_rate(np.append(machine, machine[-1]), 1 / EPOCH_S, rate_hz, len(values))
        clean = replace(clean, values=_without(clean.values, hidden))
        measured = np.where(hidden, with_tones, measured)

    breathing = breathing_of(clean)
    count, length = len(breathing.usable), EPOCH_S * rate_hz
    states = epoch_states(
        breathing.usable,
        machine,
        frozen=shares(false.frozen, length, count),
        missing=shares((missing | false.fill) & ~filled, length, count),
        absent=shares(absent & ~missing, length, count),
    )
    warnings = (*_of_false_samples(false, rate_hz), *_of_rhythms(machine, tones, breathing))
    filled, doubtful = (
        at_rate(mask, rate_hz, GRID_HZ, len(breathing.grid)) for mask in (filled, false.doubtful)
    )
    return Assessment(
        states, measured, clean, filled, doubtful, _obscured(tones, breathing), warnings
    )


_of_signals: WeakKeyDictionary[Signal, Assessment] = WeakKeyDictionary()


def assess_signal(signal: Signal) -> Assessment:
    """`assess` for one of a night's breathing signals, kept for as long as that signal lives."""
    if signal not in _of_signals:
        sensor = Sensor.AIRFLOW if signal.kind is SignalKind.AIRFLOW else signal.sensor
        _of_signals[signal] = assess(Recording(signal.values, signal.rate_hz, sensor=sensor))
    return _of_signals[signal]


def epoch_states(
    body: Mask, machine: Mask, *, frozen: Floats, missing: Floats, absent: Floats
) -> list[Evidence]:
    """Each epoch's state, from the shares of it that were frozen, missing or of an empty bed."""
    unknown = frozen + missing > _MOSTLY
    order = (Evidence.BODY, Evidence.EMPTY, Evidence.NO_BODY, Evidence.NO_DATA)
    conditions = [body, absent >= 0.5, machine | unknown & (frozen > missing), unknown]
    return [order[index] for index in np.select(conditions, range(4), 1).tolist()]


def screen_epochs(recording: Recording) -> tuple[Recording, Floats]:
    """For live staging: the recording without its false samples, each epoch judged by itself.

    Also gives a row for each epoch: the shares of it that were frozen, missing and of an empty bed.
    """
    count = whole_epochs(recording.duration_s)
    found, values = np.zeros((count, 3)), recording.values
    if not count or len(values) % count:
        return recording, found
    is_airflow = recording.sensor is Sensor.AIRFLOW
    for index, epoch in enumerate(recording.values.reshape(count, -1)):
        span = slice(index * len(epoch), (index + 1) * len(epoch))
        false = false_in_epoch(epoch, recording.rate_hz, is_airflow=is_airflow)
        if false is not None:
            values = values.copy() if values is recording.values else values
            values[span] = _without(epoch, false.frozen | false.fill)
            found[index, :2] = false.frozen.mean(), (false.fill | ~np.isfinite(epoch)).mean()
        if recording.present is not None:
            found[index, 2] = np.mean(~recording.present[span] & np.isfinite(epoch))
    return recording if values is recording.values else replace(recording, values=values), found


def _without(values: Samples, unwanted: Mask) -> Samples:
    return np.where(unwanted, np.float32("nan"), values) if unwanted.any() else values


def _filled(recording: Recording, measured: Samples, absent: Mask) -> tuple[Recording, Mask]:
    values, filled = fill_holes(measured, recording.rate_hz)
    belts = {
        name: _without(belt, absent) if len(belt) == len(absent) else belt
        for name, belt in recording.belts.items()
    }
    return replace(recording, values=_without(values, absent), belts=belts), filled & ~absent


def _machine_alone(as_sent: Breathing, without_tones: Breathing) -> Mask:
    """A steady rhythm is no body unless a person's breathing is left when it is taken out."""
    before, after = as_sent.epochs, without_tones.epochs
    # Where a tone starts or stops, some of it is left over, at its own rate.
    person = without_tones.usable & (np.abs(after.peak_hz - before.peak_hz) > 0.01)
    person &= after.amplitude > _LEAST_REMAINDER * before.amplitude
    return without_tones.machine | as_sent.machine & (moving_mean(person.astype(float), 15) < 0.6)


def _obscured(tones: list[Tone], breathing: Breathing) -> Mask:
    """A tone that drifts about the sleeper's own rate takes some of the breathing out with it."""
    epochs = breathing.epochs
    near = np.zeros(len(epochs.peak_hz), bool)
    for tone in (tone for tone in tones if tone.drifts):
        middles = np.arange(len(near)) * EPOCH + EPOCH // 2
        apart_hz = np.abs(epochs.peak_hz - tone.rate_hz[middles])
        near |= (tone.wave[middles] != 0) & (apart_hz < _SAME_RATE_HZ)
    return widen(moving_mean(near * 1.0, 11) > 0.5, 3, 3) if near.any() else near


def _of_false_samples(false: FalseSamples, rate_hz: float) -> Iterator[str]:
    if count := len(runs(false.frozen)):
        yield (
            f"The signal was frozen or flat {_times(count)}, for {_span(false.frozen, rate_hz)} "
            "in all; that was taken as missing data, not as apnea."
        )
    if count := len(runs(false.fill)):
        yield (
            f"A fill value, such as 0 or -9999, stood for lost samples {_times(count)}, for "
            f"{_span(false.fill, rate_hz)} in all; that was taken as missing data."
        )
    if count := len(runs(false.doubtful)):
        yield (
            f"The signal jumps to one exact value and stays there {_times(count)}. That was taken "
            "as a pause in breathing, but may be lost samples."
        )


def _of_rhythms(machine: Mask, tones: list[Tone], breathing: Breathing) -> Iterator[str]:
    if machine.any():
        yield (
            f"For {_span(machine, 1 / EPOCH_S)} the rhythm is too steady and regular for a person, "
            "as from a fan, a ventilator or hum; that time is unscored."
        )
    for tone in tones:
        size = np.abs(tone.wave[: len(machine) * EPOCH]).reshape(-1, EPOCH).mean(axis=1)
        if np.count_nonzero(breathing.usable & (size > 0.1 * breathing.epochs.amplitude)) >= 30:
            per_min = 60 * np.median(tone.rate_hz[tone.wave != 0])
            yield (
                f"A steady tone at {per_min:.0f} a minute, as from hum or a fan, lay "
                "over the breathing and was removed."
            )


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def _span(mask: Mask, rate_hz: float) -> str:
    seconds = np.count_nonzero(mask) / rate_hz
    return f"{seconds:.3g} s" if seconds < 120 else f"{seconds / 60:,.0f} min"
