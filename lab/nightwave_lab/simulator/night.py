"""A whole simulated night."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from nightwave.errors import InputError
from nightwave.signal.channels import combine
from nightwave.signal.recording import MIN_RATE_HZ, Recording, Sensor, Signal, SignalKind
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram, Stage, whole_epochs
from nightwave_lab.simulator.body import draw_body
from nightwave_lab.simulator.breaths import draw_breaths
from nightwave_lab.simulator.events import draw_dips
from nightwave_lab.simulator.person import Person, draw_person
from nightwave_lab.simulator.sensors import lose_signal, sense
from nightwave_lab.simulator.stages import N2, N3, Stages, draw_stages
from nightwave_lab.simulator.study import record_study

_STAGES = (Stage.WAKE, Stage.LIGHT, Stage.LIGHT, Stage.DEEP, Stage.REM)
_SENSORS = (Sensor.BELT, Sensor.BELT, Sensor.AIRFLOW, Sensor.RADAR)
_RATES_HZ = (1.0, 2.0, 5.0, 10.0, 25.0, 50.0)
_LONGEST_S = 14 * 24 * 3600


@dataclass(frozen=True)
class Profile:
    """What to ask of a night. Whatever is None is drawn at random.

    Raises:
        InputError: A figure is out of its range.
    """

    person: int | None = None
    """Nights with the same seed here are of the same sleeper."""
    ahi: float | None = None
    """Events an hour, from 0 to 150."""
    sleep_latency_min: float | None = None
    """Minutes until the first sleep."""
    sleep_efficiency_percent: float | None = None
    """The share of the night that is sleep."""
    sensor_loss: bool = False
    """Whether the signal is now and then missing, frozen or unplugged."""

    def __post_init__(self) -> None:
        limits = {"ahi": 150, "sleep_latency_min": 1440, "sleep_efficiency_percent": 100}
        for name, most in limits.items():
            value = getattr(self, name)
            if value is not None and not 0 <= value <= most:
                raise InputError(f"{name} is between 0 and {most}, not {value}")


@dataclass(frozen=True, eq=False)
class SimulatedNight:
    """A simulated recording with its true stages and events."""

    recording: Recording
    """What the sensors saw."""
    hypnogram: Hypnogram
    """The true stages. In a night of one signal, they are unscored where that was lost."""
    events: list[Event]
    """The true events."""


def simulate_night(
    seed: int,
    profile: Profile | None = None,
    *,
    duration_s: float | None = None,
    rate_hz: float | None = None,
    sensor: Sensor | None = None,
    signals: Collection[SignalKind] = (),
) -> SimulatedNight:
    """Simulate a night.

    Args:
        seed: A seed gives the same sleep at any rate and by any sensors.
        profile: What to ask of the night.
        duration_s: Its length; by default 6.5 to 9 hours.
        rate_hz: The rate of breathing signals; by default drawn at random.
        sensor: Where the one breathing signal comes from; by default drawn at random.
        signals: Signals to record in place of that one, such as `ALL_SIGNALS`. The events then have
            their causes and desaturations. `SignalKind.BREATHING` among them stands for the signal
            from `sensor`.

    Returns:
        The recording, with its true stages and events.

    Raises:
        InputError: The length is over 14 days, or the rate is outside 1 to 1000 Hz.
    """
    profile = profile or Profile()
    rng = np.random.default_rng([seed, 0])
    usual_s = EPOCH_S * int(rng.integers(780, 1080))
    duration_s = usual_s if duration_s is None else duration_s
    if not 0 < duration_s <= _LONGEST_S:
        raise InputError(f"a simulated night lasts up to 14 days, not {duration_s} s")
    latency, efficiency = profile.sleep_latency_min, profile.sleep_efficiency_percent
    stages = draw_stages(
        rng,
        math.ceil(duration_s / EPOCH_S),
        None if latency is None else round(latency * 60 / EPOCH_S),
        None if efficiency is None else efficiency / 100,
    )
    return simulate_from_stages(
        seed,
        profile,
        stages,
        duration_s=duration_s,
        rate_hz=rate_hz,
        sensor=sensor,
        signals=signals,
    )


def simulate_from_stages(
    seed: int,
    profile: Profile,
    stages: Stages,
    *,
    duration_s: float,
    rate_hz: float | None,
    sensor: Sensor | None,
    signals: Collection[SignalKind] = (),
) -> SimulatedNight:
    """A night that follows given stages, such as those of a real scoring."""
    rng, sensor_rng = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2])
    person_seed = seed if profile.person is None else profile.person
    person = person_of(person_seed)
    ahi = person.ahi if profile.ahi is None else profile.ahi
    # Sleep that is broken every minute does not deepen.
    spells = np.cumsum(np.diff(stages, prepend=0) != 0)
    broken = rng.random(spells[-1] + 1)[spells] < (ahi - 30) / 45
    stages = np.where((stages == N3) & broken, N2, stages)

    body = draw_body(rng, person, stages)
    breaths, events = draw_breaths(rng, person, body, draw_dips(rng, person, body, stages, ahi))

    usual_hz, usual_sensor = _RATES_HZ[rng.integers(6)], _SENSORS[rng.integers(4)]
    rate_hz, sensor = usual_hz if rate_hz is None else rate_hz, sensor or usual_sensor
    if not MIN_RATE_HZ <= rate_hz <= 1000:
        raise InputError(f"a simulated sensor samples at 1 to 1000 Hz, not {rate_hz} Hz")
    values = sense(sensor_rng, body, breaths, sensor, rate_hz, round(duration_s * rate_hz))
    scored = [_STAGES[stage] for stage in stages[: whole_epochs(duration_s)]]
    events = [event for event in events if event.end_s <= duration_s]
    lost = lose_signal(sensor_rng, values, rate_hz) if profile.sensor_loss else []
    if signals:
        recorded, events = record_study(
            seed,
            person_seed,
            body,
            breaths,
            events,
            signals,
            duration_s=duration_s,
            rate_hz=rate_hz,
            sensor_loss=profile.sensor_loss,
        )
        if SignalKind.BREATHING in signals:
            kind = SignalKind.AIRFLOW if sensor is Sensor.AIRFLOW else SignalKind.BREATHING
            recorded.insert(0, Signal(kind, values, rate_hz, "simulated", sensor))
        return SimulatedNight(combine(recorded), Hypnogram(tuple(scored)), events)

    # One signal cannot show a cause, so its events have none, as a scorer's would not.
    events = [replace(event, cause=None) for event in events]
    for span in lost:
        first_s, last_s = span.start / rate_hz, span.stop / rate_hz
        events = [event for event in events if event.end_s < first_s or event.onset_s > last_s]
        for epoch in range(round(first_s / EPOCH_S), min(round(last_s / EPOCH_S), len(scored))):
            scored[epoch] = Stage.UNSCORED
    recording = Recording(values, rate_hz, sensor=sensor, channels=("simulated",))
    return SimulatedNight(recording, Hypnogram(tuple(scored)), events)


def person_of(seed: int) -> Person:
    """The sleeper that a seed stands for."""
    return draw_person(np.random.default_rng([seed, 3]))
