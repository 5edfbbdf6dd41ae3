"""The signals of a home sleep study: two belts, airflow, oximetry and position."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from nightwave.signal.recording import Position, Samples, Sensor, Signal, SignalKind
from nightwave.signal.windows import Floats
from nightwave.sleep.events import Cause, Event, EventKind
from nightwave_lab.simulator import oximeter
from nightwave_lab.simulator.body import Body
from nightwave_lab.simulator.breaths import Breaths
from nightwave_lab.simulator.sensors import lose_signal, sense

ALL_SIGNALS = frozenset(SignalKind) - {SignalKind.BREATHING}

_SHORTEST_MIXED_S = 20
_LYING = (Position.LEFT, Position.RIGHT, Position.PRONE)


def record_study(
    seed: int,
    person: int,
    body: Body,
    breaths: Breaths,
    events: Sequence[Event],
    kinds: Collection[SignalKind],
    *,
    duration_s: float,
    rate_hz: float,
    sensor_loss: bool,
) -> tuple[list[Signal], list[Event]]:
    """The signals of `kinds`, and the events with their true causes and desaturations.

    Each signal has its own random numbers, so none depends on which others are asked for.
    """

    def rng_of(*key: int) -> np.random.Generator:
        return np.random.default_rng([seed, 5, *key])

    traits = np.random.default_rng([person, 6])
    # Against a closed airway, most chests cave in as the abdomen swells; some move with it.
    chest_strain = traits.uniform(0.2, 0.8) if traits.random() < 0.2 else -traits.uniform(0.3, 1.1)
    breaths, events = _with_mixed_apneas(rng_of(0), breaths, events, traits.beta(0.6, 3))
    saturation = oximeter.arterial_saturation(traits, rng_of(1), body, breaths)
    pulse = oximeter.heart_rate(traits, rng_of(2), body, events)
    spo2, shown_pulse = oximeter.readings(rng_of(3), body, saturation, pulse)
    seconds = max(round(duration_s), 1)

    def breathing(kind: SignalKind, label: str, key: int, strain: float) -> Signal:
        sensor = Sensor.AIRFLOW if kind is SignalKind.AIRFLOW else Sensor.BELT
        moved = replace(breaths, effort=breaths.flow + strain * (breaths.effort - breaths.flow))
        rng, length = rng_of(key), round(duration_s * rate_hz)
        values = sense(rng, body, moved, sensor, rate_hz, length, recorder_rng=rng_of(4))
        if sensor_loss:
            lose_signal(rng, values, rate_hz)
        return Signal(kind, values, rate_hz, label, sensor)

    signals = [
        breathing(kind, label, key, strain)
        for kind, label, key, strain in (
            (SignalKind.CHEST, "Chest", 5, chest_strain),
            (SignalKind.ABDOMEN, "Abdomen", 6, 1.0),
            (SignalKind.AIRFLOW, "Airflow", 7, 1.0),
        )
        if kind in kinds
    ]
    signals += [
        Signal(kind, values[:seconds], 1.0, label)
        for kind, label, values in (
            (SignalKind.SPO2, "SpO2", spo2),
            (SignalKind.PULSE, "Pulse", shown_pulse),
            (SignalKind.POSITION, "Position", _positions(rng_of(8), body, events)),
        )
        if kind in kinds
    ]
    return signals, [replace(e, desaturation_percent=_fall(saturation, e)) for e in events]


def _with_mixed_apneas(
    rng: np.random.Generator, breaths: Breaths, events: Sequence[Event], share: float
) -> tuple[Breaths, list[Event]]:
    """Take the effort out of the first part of a share of the long obstructive apneas."""
    effort, changed = breaths.effort.copy(), []
    for event in events:
        mixed = (
            (event.kind, event.cause) == (EventKind.APNEA, Cause.OBSTRUCTIVE)
            and event.duration_s >= _SHORTEST_MIXED_S
            and rng.random() < share
        )
        if mixed:
            still_s = rng.uniform(0.35, 0.6) * event.duration_s
            span = slice(
                *np.searchsorted(breaths.onset_s, (event.onset_s, event.onset_s + still_s))
            )
            effort[span] = breaths.flow[span]
        changed.append(replace(event, cause=Cause.MIXED) if mixed else event)
    return replace(breaths, effort=effort), changed


def _positions(rng: np.random.Generator, body: Body, events: Sequence[Event]) -> Samples:
    """A position for each second. Postures with many obstructions tend to be supine."""
    count = int(body.posture[-1]) + 1
    onsets_s = [int(event.onset_s) for event in events if event.cause is not Cause.CENTRAL]
    obstructions = np.bincount(body.posture[onsets_s], minlength=count)
    per_h = 3600 * obstructions / np.bincount(body.posture).clip(min=600)
    supine = np.log(per_h + 3) + rng.normal(0, 0.6, count) > np.log(per_h.mean() + 3)
    positions = np.where(supine, Position.SUPINE, rng.choice(_LYING, count, p=(0.45, 0.45, 0.1)))
    return np.where(body.busy > 0.8, Position.UPRIGHT, positions[body.posture]).astype(np.float32)


def _fall(saturation: Floats, event: Event) -> float:
    during = saturation[int(event.onset_s) : int(event.end_s) + 6]
    return round(float(during[:6].max() - during[min(6, len(during) - 1) :].min()), 1)
