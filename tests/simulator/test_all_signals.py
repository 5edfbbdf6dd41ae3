"""Simulated nights with the signals of a home sleep study."""

from functools import cache

import numpy as np
import pytest

from nightwave.signal.recording import Position, Sensor, SignalKind
from nightwave.sleep.events import Cause, EventKind
from nightwave_lab.simulator import ALL_SIGNALS, Profile, simulate_night

HOUR_S = 3600


@cache
def study(seed, ahi=30):
    night = simulate_night(
        seed, Profile(ahi=ahi), duration_s=2 * HOUR_S, rate_hz=2, signals=ALL_SIGNALS
    )
    return night, {signal.kind: signal.values for signal in night.recording.signals}


def apneas(cause):
    """The change from sample to sample of each breathing signal, within each apnea of `cause`."""
    for seed in range(8):
        night, signals = study(seed)
        changes = {kind: np.diff(values) for kind, values in signals.items() if kind.is_breathing}
        for event in night.events:
            if (event.kind, event.cause) == (EventKind.APNEA, cause):
                span = slice(int(2 * event.onset_s) + 4, int(2 * event.end_s) - 2)
                yield {kind: change[span] / change.std() for kind, change in changes.items()}


def test_asking_for_more_signals_changes_neither_the_sleep_nor_the_one_signal():
    asked = {"duration_s": HOUR_S, "rate_hz": 5, "sensor": Sensor.RADAR}
    alone = simulate_night(2, Profile(ahi=30), **asked)
    more = simulate_night(
        2, Profile(ahi=30), **asked, signals=(SignalKind.BREATHING, SignalKind.SPO2)
    )
    radar, spo2 = more.recording.signals
    assert np.array_equal(radar.values, alone.recording.values)
    assert (spo2.kind, spo2.duration_s) == (SignalKind.SPO2, HOUR_S)
    assert more.hypnogram == alone.hypnogram
    assert [e.onset_s for e in more.events] == [e.onset_s for e in alone.events]
    assert {e.cause for e in alone.events} == {None}
    assert None not in {e.cause for e in more.events}


@pytest.mark.slow
def test_effort_goes_on_only_in_obstructive_apneas_and_the_belts_move_apart():
    def size(cause, kind):
        return np.median([each[kind].std() for each in apneas(cause)])

    obstructive = list(apneas(Cause.OBSTRUCTIVE))
    abdomen, chest = SignalKind.ABDOMEN, SignalKind.CHEST
    assert size(Cause.OBSTRUCTIVE, abdomen) > 2 * size(Cause.CENTRAL, abdomen)
    assert size(Cause.OBSTRUCTIVE, SignalKind.AIRFLOW) < 0.3
    inside = [np.corrcoef(each[chest], each[abdomen])[0, 1] for each in obstructive]
    nights = [study(seed)[1] for seed in range(8)]
    overall = [np.corrcoef(np.diff(each[chest]), np.diff(each[abdomen]))[0, 1] for each in nights]
    # Not every sleeper has the paradox, and a belt can turn over with the posture.
    assert np.percentile(inside, 25) < -0.3 < 0.4 < np.median(overall)


def test_oxygen_falls_late_after_apneas_and_hardly_without_them():
    falls = []
    for seed in range(8):
        night, signals = study(seed)
        spo2 = signals[SignalKind.SPO2]
        ends_s = [int(e.end_s) for e in night.events if e.kind is EventKind.APNEA]
        falls += [spo2[end - 10 : end + 50] for end in ends_s if end < len(spo2) - 50]
    course = np.mean([each for each in falls if 50 < each.min() <= each.max() <= 100], axis=0)
    assert 20 <= course.argmin() <= 45
    assert np.ptp(course) > 3
    healthy = study(0, ahi=0)[1][SignalKind.SPO2]
    assert np.mean((healthy < 92) | (healthy > 100)) < 0.03


def test_the_oximeter_has_artefacts_and_positions_are_valid():
    spo2, positions = (
        np.concatenate([study(seed)[1][kind] for seed in range(8)])
        for kind in (SignalKind.SPO2, SignalKind.POSITION)
    )
    assert {0, 127} <= set(spo2)
    assert {Position.SUPINE, Position.LEFT} <= set(positions) <= set(Position)


@pytest.mark.parametrize("duration_s", [2, 45, 200.5])
def test_a_short_study_has_every_signal(duration_s):
    night = simulate_night(1, duration_s=duration_s, rate_hz=4, signals=ALL_SIGNALS)
    assert {signal.kind for signal in night.recording.signals} == ALL_SIGNALS
