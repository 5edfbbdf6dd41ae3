"""What must not move the bundled stagers: the start of a night, its pace, and its rhythm."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import resample_poly

from nightwave.analysis import analyze
from nightwave.formats import read_recording
from nightwave.models.architectures.breath_stager import (
    awake_from_the_start,
    with_enough_deep_sleep,
)
from nightwave.models.bundle import build_network, bundled
from nightwave.signal.pace import REACH, night_speeds, played_at
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import Stage
from nightwave_lab.bundled.variations import ragged
from nightwave_lab.dataset import find_nights
from nightwave_lab.simulator import Profile, simulate_night

both_stagers = pytest.mark.parametrize("live", [False, True])
WAKE, LIGHT, DEEP, REM = range(4)
UNSEEN = 1_200_000


def stages_of(recording, live):
    """The stager's own choice for each epoch, before the analysis masks or mends any."""
    if live:
        (probabilities,) = bundled().live.advance([(bundled().live.new_state(), recording)])
    else:
        probabilities = bundled().stager.stage(recording)
    return probabilities.argmax(axis=1)


@cache
def night(seed, hours=3, latency_min=10):
    profile = Profile(ahi=1, sleep_latency_min=latency_min, sleep_efficiency_percent=85)
    return simulate_night(UNSEEN + seed, profile, duration_s=3600 * hours, rate_hz=4)


def whole_epochs_of(values, rate_hz):
    length = round(30 * rate_hz)
    return Recording(np.float32(values[: len(values) // length * length]), rate_hz)


@pytest.mark.parametrize(
    ("found", "mended"),
    [("LLWWWLLL", "WWWWWLLL"), ("WRLWLLLL", "WWWWLLLL"), ("L" * 10 + "WL", "L" * 10 + "WL")],
)
def test_sleep_before_wake_in_the_first_five_minutes_is_wake(found, mended):
    probabilities = np.eye(4, dtype=np.float32)[["WLDR".index(stage) for stage in "DDD" + found]]
    usable = np.arange(len(probabilities)) >= 3
    chosen = awake_from_the_start(probabilities, usable).argmax(axis=1)
    assert "".join("WLDR"[stage] for stage in chosen[3:]) == mended


@both_stagers
def test_lying_still_for_the_first_two_minutes_is_not_sleep(live):
    for seed in range(4):
        truth = night(seed, latency_min=20)
        values = truth.recording.values[: 60 * 120].copy()
        asleep = 120 * (truth.hypnogram.stages.index(Stage.LIGHT) + 4)
        values[:480] = truth.recording.values[asleep : asleep + 480]
        assert not stages_of(Recording(values, 4), live)[:4].any()


def test_a_window_played_faster_or_slower_holds_the_same_wave():
    speeds = np.array([0.45, 0.8, 1, 1.3, 1.9])
    steps = np.arange(1 - REACH, 1)
    windows = played_at(np.sin(0.8 * steps / speeds[:, None]), speeds)
    assert windows[:, :-8] == pytest.approx(np.tile(np.sin(0.8 * steps[-120:-8]), (5, 1)), abs=0.03)


def test_the_pace_follows_hours_of_fast_breathing_but_not_a_spell():
    rates = np.repeat([15.0, 28, 15, np.nan, 38], [200, 30, 200, 10, 200])
    speeds = night_speeds(rates)
    assert set(speeds[:400]) == {1}
    assert speeds[470:] == pytest.approx(0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("per_min", "live"),
    [
        *((per_min, live) for per_min in (7, 32) for live in (False, True)),
        (40, False),
        pytest.param(40, True, marks=pytest.mark.xfail(reason="finds 78% of the sleep")),
    ],
)
def test_sleep_at_any_pace_is_sleep_and_wake_stays_wake(per_min, live):
    found, expected = [], []
    for seed in range(3):
        truth = night(seed, latency_min=20)
        speed = per_min / analyze(truth.recording).breathing_rate_per_min
        values = resample_poly(truth.recording.values, 20, round(20 * speed), padtype="line")
        stages = stages_of(whole_epochs_of(values, 4), live)
        at = ((np.arange(len(stages)) + 0.5) * len(truth.hypnogram) / len(stages)).astype(int)
        found += list(stages != WAKE)
        expected += [truth.hypnogram.stages[index].asleep for index in at]
    found, expected = np.array(found), np.array(expected)
    assert found[expected].mean() > 0.8
    assert found[~expected].mean() < 0.5


@pytest.mark.slow
@both_stagers
@pytest.mark.parametrize(
    "name",
    ["sc4001_child_33", "c01_child_33", "b01_child_30", "cpap_vauto_slow_7", "cpap_apap_slow_7"],
)
def test_real_sleep_played_fast_or_slow_is_mostly_sleep(reference_data, name, live):
    stages = analyze(read_recording(reference_data / "cases" / f"{name}.edf"), live=live).stages
    assert np.mean([stage.asleep for stage in stages]) > 0.7


@pytest.mark.slow
@both_stagers
@pytest.mark.parametrize("name", ["c01", "sc4001"])
def test_cheyne_stokes_breathing_on_a_real_night_is_not_rem(reference_data, name, live):
    path = reference_data / "cases" / f"{name}_cheyne_stokes_90s.csv.gz"
    report = analyze(read_recording(path), live=live)
    assert report.statistics.rem_min < 0.4 * report.statistics.tst_min
    assert report.ahi == pytest.approx(40, abs=6)


@pytest.mark.slow
@both_stagers
@pytest.mark.parametrize("cycle_s", [40, 70, 110, 160])
def test_cheyne_stokes_breathing_of_any_cycle_is_sleep_and_not_rem(reference_data, cycle_s, live):
    source = read_recording(reference_data / "nights" / "sc4001.edf")
    depth = np.sin(np.pi * np.arange(len(source.values)) / source.rate_hz / cycle_s) ** 2
    values = (source.values - np.median(source.values)) * (depth + 0.03)
    stages = stages_of(whole_epochs_of(values, source.rate_hz), live)
    assert np.mean(stages != WAKE) > 0.7
    assert np.mean(stages[stages != WAKE] == REM) < 0.4


@pytest.mark.parametrize(("best", "epochs"), [(0.4, 30), (0.2, 0)])
def test_the_steadiest_stretch_becomes_deep_sleep_only_if_it_came_close(best, epochs):
    deep = np.linspace(best - 0.05, best, 300)
    probabilities = np.float32([0 * deep, 1 - deep, deep, 0 * deep]).T
    raised = with_enough_deep_sleep(probabilities, np.ones(300, bool), most_gain=2)
    assert np.count_nonzero(raised.argmax(axis=1) == DEEP) == pytest.approx(epochs, abs=1)
    assert raised.sum(axis=1) == pytest.approx(1)


@pytest.mark.slow
@both_stagers
def test_deep_sleep_is_found_in_a_real_night_made_ragged(reference_data, live):
    (files,) = find_nights(reference_data / "nights" / "sc4001.edf")
    source = files.read()
    deep = np.array(files.reference(source).hypnogram.stages) == Stage.DEEP
    found = [
        stages_of(ragged(np.random.default_rng(seed), source, 0.8), live)[deep] == DEEP
        for seed in range(3)
    ]
    assert np.mean(found) > (0.2 if live else 0.35)


@pytest.mark.parametrize("role", ["stager", "live"])
def test_a_card_without_the_switches_has_them_off(role):
    part = bundled().card.parts[role]
    added = ("own_pace", "starts_awake", "most_deep_gain")
    config = {k: v for k, v in part.config.items() if k not in added}
    network = build_network(part.model_copy(update={"config": config}))
    assert (network.own_pace, network.starts_awake) == (False, False)
    assert getattr(network, "most_deep_gain", 1) == 1
