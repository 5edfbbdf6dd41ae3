import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightwave.analysis import analyze
from nightwave.errors import InputError
from nightwave.signal.recording import Sensor
from nightwave.sleep.events import MIN_EVENT_S, EventKind, apnea_hypopnea_index
from nightwave.sleep.hypnogram import Stage
from nightwave.sleep.statistics import sleep_statistics
from nightwave_lab.bundled.fit import fit, read_hypnograms
from nightwave_lab.bundled.realism import breath_statistics, separability
from nightwave_lab.simulator import Profile, simulate_night
from nightwave_lab.simulator.draws import fitted
from nightwave_lab.simulator.stages import draw_stages

HOUR_S = 3600


def test_a_seed_gives_one_night_and_one_sleep_whatever_the_sensor():
    belt, again, radar, other = (
        simulate_night(seed, Profile(ahi=20), duration_s=HOUR_S, rate_hz=rate_hz, sensor=sensor)
        for seed, rate_hz, sensor in [
            (1, 5, Sensor.BELT),
            (1, 5, Sensor.BELT),
            (1, 20, Sensor.RADAR),
            (2, 5, Sensor.BELT),
        ]
    )
    assert np.array_equal(belt.recording.values, again.recording.values)
    assert (belt.hypnogram, belt.events) == (radar.hypnogram, radar.events)
    assert belt.events != other.events


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0, 90), st.integers(0, 40), st.integers(50, 80))
@pytest.mark.slow
def test_a_night_has_the_figures_asked_for(seed, ahi, latency_min, efficiency):
    profile = Profile(ahi=ahi, sleep_latency_min=latency_min, sleep_efficiency_percent=efficiency)
    night = simulate_night(seed, profile, duration_s=5 * HOUR_S, rate_hz=1)
    statistics = sleep_statistics(night.hypnogram)
    assert statistics.sol_min == latency_min
    assert statistics.se_percent == pytest.approx(efficiency, abs=0.2)
    assert apnea_hypopnea_index(night.events, night.hypnogram) == pytest.approx(ahi, 0.15, 0.5)
    assert all(event.duration_s >= MIN_EVENT_S for event in night.events)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.floats(0.1, 400), st.floats(1, 50), st.sampled_from(Sensor))
def test_any_length_and_rate_gives_finite_samples(seed, duration_s, rate_hz, sensor):
    night = simulate_night(seed, duration_s=duration_s, rate_hz=rate_hz, sensor=sensor)
    assert len(night.recording.values) == round(duration_s * rate_hz)
    assert np.isfinite(night.recording.values).all()
    assert len(night.hypnogram) == int(duration_s / 30 + 1e-6)


@pytest.mark.slow
def test_a_person_keeps_their_breathing_rate_from_night_to_night():
    def rate(seed, person):
        night = simulate_night(seed, Profile(person, ahi=0), duration_s=2 * HOUR_S, rate_hz=2)
        return analyze(night.recording).breathing_rate_per_min

    rates = np.array([[rate(seed, person) for seed in range(3)] for person in range(5)])
    assert rates.std(axis=1).mean() < 0.5 * rates.mean(axis=1).std()


def test_airflow_stops_in_an_apnea_while_a_belt_shows_effort():
    def depth_in_apneas(sensor):
        shares = []
        for seed in range(6):
            night = simulate_night(
                seed, Profile(ahi=25), duration_s=HOUR_S, rate_hz=2, sensor=sensor
            )
            change = np.abs(np.diff(night.recording.values))
            shares += [
                change[int(2 * event.onset_s) + 8 : int(2 * event.end_s) - 2].mean() / change.mean()
                for event in night.events
                if event.kind is EventKind.APNEA
            ]
        return np.median(shares)

    assert depth_in_apneas(Sensor.AIRFLOW) < depth_in_apneas(Sensor.BELT) < 0.6


def test_lost_signal_is_unscored_and_holds_no_events():
    night = simulate_night(3, Profile(ahi=60, sensor_loss=True), duration_s=12 * HOUR_S, rate_hz=1)
    assert Stage.UNSCORED in night.hypnogram.stages
    middles_s = [event.onset_s + event.duration_s / 2 for event in night.events]
    assert np.isfinite(night.recording.values[np.array(middles_s, int)]).all()


@pytest.mark.parametrize(
    "ask",
    [
        lambda: Profile(ahi=-1),
        lambda: Profile(sleep_efficiency_percent=float("nan")),
        lambda: simulate_night(0, duration_s=0),
        lambda: simulate_night(0, duration_s=60, rate_hz=0.5),
    ],
)
def test_impossible_requests_are_refused(ask):
    with pytest.raises(InputError):
        ask()


@pytest.mark.slow
def test_it_needs_neither_torch_nor_the_lab_extra():
    code = "import sys, nightwave_lab.simulator as s; s.simulate_night(0); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "sklearn", "matplotlib", "statsmodels"} & set(loaded)


@pytest.mark.slow
def test_the_shipped_parameters_are_those_of_the_reference_scorings(reference_data):
    assert fit(reference_data) == fitted()


@pytest.mark.slow
def test_drawn_nights_have_the_stage_shares_of_real_ones(reference_data):
    def sleep_shares(nights):
        counts = np.bincount(np.concatenate(nights))[1:]
        return counts / counts.sum()

    real = [stages for stages, _ in read_hypnograms(reference_data)]
    drawn = [draw_stages(np.random.default_rng(seed), 960, None, None) for seed in range(100)]
    assert sleep_shares(drawn) == pytest.approx(sleep_shares(real), abs=0.03)


@pytest.mark.slow
def test_the_measures_of_realism_can_tell_a_difference():
    rng = np.random.default_rng(0)
    alike, same, unlike = ([rng.normal(mean, 1, (80, 2)) for _ in range(4)] for mean in (0, 0, 3))
    assert separability(alike, same) < 0.6 < 0.95 < separability(alike, unlike)
    steady, apneic = (
        breath_statistics(
            simulate_night(0, Profile(ahi=ahi), duration_s=2 * HOUR_S, rate_hz=2).recording
        )
        for ahi in (0, 80)
    )
    assert np.median(steady[:, 2]) < np.median(apneic[:, 2])
