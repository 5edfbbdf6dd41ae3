"""What each moment of one breathing signal is evidence of."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nightwave.analysis.evidence.false_samples import FalseSamples, false_samples
from nightwave.analysis.evidence.holes import fill_holes
from nightwave.analysis.evidence.presence import drops_in, sight_of, with_pauses
from nightwave.analysis.evidence.rhythm import breathing_of
from nightwave.analysis.evidence.states import Shares, epoch_states
from nightwave.analysis.evidence.tones import Tone, find_tones
from nightwave.analysis.limits import Machines, Tones
from nightwave.epochs import EPOCH_S
from nightwave.signal.breathing import Breathing
from nightwave.signal.evidence import Evidence
from nightwave.signal.recording import Presence, Recording, Samples, Sensor, Signal, SignalKind
from nightwave.signal.windows import (
    EPOCH,
    GRID_HZ,
    Mask,
    at_rate,
    blanked,
    missing_samples,
    moving_mean,
    runs,
    shares,
    widen,
)


@dataclass(frozen=True, eq=False)
class JudgedSignal:
    """A breathing signal, and how far each part of it can be believed."""

    # Per epoch: its state, and whether the sensor saw somebody.
    states: tuple[Evidence, ...]
    presence: tuple[bool | None, ...]
    # The samples without the tones that lay over breathing, and with NaN for those that were false.
    measured: Samples
    # What models are given: `measured` with its short holes filled, and NaN for a machine.
    clean: Recording
    breathing: Breathing
    # At GRID_HZ: samples that were filled in, and pauses that cut into a breath.
    filled: Mask
    cut_off: Mask
    # At GRID_HZ: holes where the wave stopped with the presence flag.
    dropped: Mask
    has_tones: bool
    # Per epoch: a tone could not be told from the breathing well enough to see events.
    obscured: Mask
    # Of a rhythm that was too steady for a person.
    machine_rate_per_min: float | None
    warnings: tuple[str, ...]

    @property
    def body(self) -> Mask:
        """Per epoch."""
        return self.breathing.usable

    @property
    def seen(self) -> Mask:
        """At GRID_HZ: where a body's breathing, or its absence, is there to be seen."""
        grid = self.breathing.grid
        body = np.append(self.body, self.body[-1:] if len(self.body) else False)
        return np.asarray(body.repeat(EPOCH)[: len(grid)] & ~np.isnan(grid))


def judge_breathing(recording: Recording) -> JudgedSignal:
    """Judge a recording's `values`, moment by moment."""
    values, rate_hz = recording.values, recording.rate_hz
    sight = sight_of(recording)
    drops = drops_in(values, rate_hz, sight)
    absent = sight.nobody if recording.present is None else sight.nobody | ~recording.present
    missing = missing_samples(values) | drops.lost
    raw = blanked(values, missing | absent)
    false = false_samples(raw, rate_hz, is_airflow=recording.sensor is Sensor.AIRFLOW)
    measured = with_pauses(blanked(raw, false.frozen | false.fill), drops)

    clean, filled = _filled(recording, measured, absent)
    as_sent = breathing = breathing_of(clean)
    machine = as_sent.machine
    with_tones = measured
    if tones := find_tones(as_sent.grid, rate_hz):
        hum = at_rate(sum((tone.wave for tone in tones), np.zeros(1)), GRID_HZ, rate_hz, len(raw))
        measured = measured - hum
        clean, filled = _filled(recording, measured, absent)
        breathing = breathing_of(clean)
        machine = _machine_alone(as_sent, breathing)
    if machine.any():
        hidden = at_rate(np.append(machine, machine[-1]), 1 / EPOCH_S, rate_hz, len(values))
        clean = replace(clean, values=blanked(clean.values, hidden))
        measured = np.where(hidden, with_tones, measured)
        breathing = breathing_of(clean)

    lost = (missing | false.fill) & ~filled & ~drops.paused
    found = (shares(mask, EPOCH_S * rate_hz, len(machine)) for mask in (false.frozen, lost, *sight))
    states, presence = epoch_states(breathing.usable, machine, Shares(*found))
    warnings = (*_of_false_samples(false, rate_hz), *_of_rhythms(machine, tones, breathing))
    filled, cut_off, dropped = (
        at_rate(mask, rate_hz, GRID_HZ, len(breathing.grid))
        for mask in (filled, false.cut_off | drops.unsure, drops.lost & lost)
    )
    steady_hz = as_sent.epochs.peak_hz[as_sent.machine]
    return JudgedSignal(
        states=tuple(states),
        presence=tuple(presence),
        measured=measured,
        clean=clean,
        breathing=breathing,
        filled=filled,
        cut_off=cut_off,
        dropped=dropped,
        has_tones=bool(tones),
        obscured=_obscured(tones, breathing),
        machine_rate_per_min=60 * float(np.median(steady_hz)) if len(steady_hz) else None,
        warnings=warnings,
    )


def judge_signal(signal: Signal, presence: Presence | None = None) -> JudgedSignal:
    """`judge_breathing` for one of a night's signals as it was recorded."""
    sensor = Sensor.AIRFLOW if signal.kind is SignalKind.AIRFLOW else signal.sensor
    own = presence and replace(presence, onset_s=presence.onset_s - signal.onset_s)
    return judge_breathing(Recording(signal.values, signal.rate_hz, sensor=sensor, presence=own))


def _filled(recording: Recording, measured: Samples, absent: Mask) -> tuple[Recording, Mask]:
    values, filled = fill_holes(measured, recording.rate_hz)
    belts = {
        name: blanked(belt, absent) if len(belt) == len(absent) else belt
        for name, belt in recording.belts.items()
    }
    return replace(recording, values=blanked(values, absent), belts=belts), filled & ~absent


def _machine_alone(as_sent: Breathing, without_tones: Breathing) -> Mask:
    """A steady rhythm is no body unless a person's breathing is left when it is taken out."""
    before, after = as_sent.epochs, without_tones.epochs
    # Where a tone starts or stops, some of it is left over, at its own rate.
    person = without_tones.usable & (
        np.abs(after.peak_hz - before.peak_hz) > Machines.OTHER_RATE_HZ
    )
    person &= after.amplitude > Machines.LEAST_REMAINDER * before.amplitude
    nearby = moving_mean(person.astype(float), Machines.PERSON_EPOCHS)
    return without_tones.machine | as_sent.machine & (nearby < Machines.PERSON_SHARE)


def _obscured(tones: list[Tone], breathing: Breathing) -> Mask:
    """A tone that drifts about the sleeper's own rate takes some of the breathing out with it."""
    epochs = breathing.epochs
    near = np.zeros(len(epochs.peak_hz), bool)
    for tone in (tone for tone in tones if tone.drifts):
        middles = np.arange(len(near)) * EPOCH + EPOCH // 2
        apart_hz = np.abs(epochs.peak_hz - tone.rate_hz[middles])
        near |= (tone.wave[middles] != 0) & (apart_hz < Tones.SAME_RATE_HZ)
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
    if count := len(runs(false.cut_off)):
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
        loud = breathing.usable & (size > Tones.NOTABLE_SHARE * breathing.epochs.amplitude)
        if np.count_nonzero(loud) >= Tones.NOTABLE_EPOCHS:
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
