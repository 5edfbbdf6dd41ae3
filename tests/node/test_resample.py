import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave_node._resample import Resampler


def breath(time_s):
    return np.sin(2 * np.pi * 0.25 * np.asarray(time_s))


def resampled(arrivals, max_period_s=0.15):
    """Seconds 5 to 55 at 10 Hz, taken block by block."""
    resampler = Resampler(max_period_s)
    for arrival_s, samples in arrivals:
        resampler.add(arrival_s, list(samples))
    return np.concatenate([resampler.take(start_s, 0.1, 50) for start_s in range(5, 55, 5)])


GRID_S = 5 + np.arange(500) / 10


@given(st.floats(7.5, 25), st.integers(0, 1000))
@pytest.mark.slow
def test_any_uneven_frame_rate_gives_the_same_wave(rate_hz, seed):
    times_s = np.cumsum(np.random.default_rng(seed).uniform(0.4, 1.6, 1700) / rate_hz)
    values = resampled((t, [breath(t)]) for t in times_s)
    np.testing.assert_allclose(values, breath(GRID_S), atol=0.03)


@pytest.mark.parametrize("per_read", [1, 5])
def test_samples_that_come_once_a_second_are_spread_over_it(per_read):
    arrivals = [
        (second + i / 5000, breath(second - 0.8 + 0.2 * np.arange(i, i + per_read)))
        for second in range(60)
        for i in range(0, 5, per_read)
    ]
    np.testing.assert_allclose(resampled(arrivals, 0.22), breath(GRID_S), atol=0.03)


def test_a_stalled_port_leaves_no_mark():
    times_s = np.arange(1200) / 20
    arrivals = [(21.5 if 20 < t < 21.5 else t, [breath(t)]) for t in times_s]
    np.testing.assert_allclose(resampled(arrivals), breath(GRID_S), atol=0.03)


def test_a_lost_frame_is_bridged_but_lost_seconds_are_missing():
    times_s = [t for t in np.arange(480) / 8 if t != 10 and not 21 < t < 24]
    missing_s = GRID_S[np.isnan(resampled((t, [breath(t)]) for t in times_s))]
    np.testing.assert_allclose(missing_s, np.arange(210, 241) / 10)


def test_silence_differs_from_an_empty_bed():
    resampler = Resampler(0.15)
    assert resampler.take(0, 0.1, 50) is None
    resampler.add(7, [np.nan])
    assert np.isnan(resampler.take(5, 0.1, 50)).all()
    assert resampler.take(10, 0.1, 50) is None
