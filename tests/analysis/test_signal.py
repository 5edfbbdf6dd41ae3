from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nightwave.analysis import analyze
from nightwave.analysis.evidence.breathing import judge_breathing
from nightwave.signal.rate import clip_rate_per_min
from nightwave.signal.windows import GRID_HZ, filtered, lasting, medians, runs, to_grid
from tests.analysis.signals import breathing, night, not_breathing, overwritten, part, paused, sine


def usable_epochs(recording):
    return judge_breathing(recording).body


@given(st.floats(1, 300), st.floats(6, 20))
def test_resampling_keeps_a_wave_s_timing_and_size(rate_hz, per_min):
    grid = to_grid(sine(60, rate_hz, per_min, noise=0))
    expected = np.sin(2 * np.pi * per_min / 60 * np.arange(len(grid)) / GRID_HZ)
    assert grid[10:-10] == pytest.approx(expected[10:-10], abs=0.04)


def test_a_long_hole_stays_missing_and_a_short_one_is_bridged():
    holed = overwritten(overwritten(sine(60), 10, 11, np.nan), 30, 40, np.nan)
    assert runs(np.isnan(to_grid(holed))) / GRID_HZ == pytest.approx(np.array([[30, 40]]), abs=0.5)


@given(arrays(bool, st.integers(0, 40)), st.integers(1, 5))
def test_lasting_keeps_exactly_the_long_stretches(mask, length):
    expected = [[a, b] for a, b in runs(mask).tolist() if b - a >= length]
    assert runs(lasting(mask, length)).tolist() == expected


@given(st.floats(6, 42), st.floats(25, 90))
def test_a_clip_s_rate_is_found_across_the_breathing_band(per_min, duration_s):
    grid = to_grid(sine(duration_s, per_min=per_min, noise=0.2))
    assert clip_rate_per_min(grid) == pytest.approx(per_min, abs=0.5)


@pytest.mark.parametrize("per_min", [6, 9.3, 15, 27.7, 40])
def test_each_epoch_has_its_rate(per_min):
    rates = analyze(sine(600, per_min=per_min, noise=0.2)).epoch_breathing_rate_per_min
    assert rates == pytest.approx([per_min] * 20, abs=0.3)


def test_quality_falls_as_noise_rises():
    qualities = [np.mean(analyze(sine(600, noise=noise)).epoch_quality) for noise in (0, 1, 2)]
    assert 1 >= qualities[0] > qualities[1] > qualities[2] > 0


@pytest.mark.parametrize("ahi", [0, 80])
def test_half_an_hour_is_enough_to_tell_that_somebody_breathes(ahi):
    source = night(ahi).recording
    halves = [usable_epochs(part(source, first, first + 1800)) for first in range(0, 10800, 1800)]
    assert np.mean(halves) > 0.97


@pytest.mark.parametrize("size", [0.01, 1, 20])
def test_noise_amid_breathing_is_unusable_to_within_a_minute(size):
    noise = not_breathing("white", 10, 900).values * size
    found = runs(~usable_epochs(overwritten(breathing(3600), 1200, 2100, noise)))
    assert found == pytest.approx(np.array([[40, 70]]), abs=2)


def test_a_minute_s_apnea_is_usable_and_three_silent_minutes_are_not():
    assert usable_epochs(paused(breathing(1800), 1800, 60, first_s=600)).all()
    assert not usable_epochs(paused(breathing(1800), 1800, 180, first_s=600))[21:25].any()


def test_breathing_stays_usable_when_the_gain_collapses():
    steady = breathing(1800)
    gain = np.where((np.arange(18000) // 3000) == 3, 0.02, 1).astype(np.float32)
    assert usable_epochs(replace(steady, values=steady.values * gain)).all()


@given(st.integers(1, 200), st.integers(0, 40), st.integers(1, 5), st.integers(0, 4))
def test_filtering_by_blocks_is_a_convolution(length, reach, every, first):
    draw = np.random.default_rng(length).normal
    values, kernels = draw(size=length), draw(size=(2 * reach + 1, 2))
    padded = np.pad(values, reach, mode="edge")
    expected = np.column_stack([np.convolve(padded, each, "valid") for each in kernels.T])
    found = filtered(values, kernels, every, first % every)
    np.testing.assert_allclose(found, expected[first % every :: every], atol=1e-9)


@given(arrays(float, st.tuples(st.just(3), st.integers(1, 9)), elements=st.floats(-1e6, 1e6)))
def test_medians_by_sorting_are_medians(rows):
    np.testing.assert_allclose(medians(rows), np.median(rows, axis=1), atol=1e-300)
