from datetime import UTC, date, time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nightwave.care.attention import Thresholds, findings
from nightwave.care.therapy import Slept, Window, adherence, suggest_window
from nightwave.care.trends import (
    at_clock,
    clock_spread_min,
    difference_estimate,
    mean_estimate,
    usual_clock_min,
)
from tests.sleep.known import known_night

DAY = date(2025, 6, 1)
LIMITS = Thresholds()
samples = st.lists(st.integers(0, 600), min_size=3, max_size=30).filter(lambda xs: len(set(xs)) > 1)


def concerns(*nights):
    dated = [known_night(DAY + timedelta(days=at), **known) for at, known in enumerate(nights)]
    return {finding.concern for finding in findings(dated, LIMITS)}


@given(samples, samples)
def test_intervals_equal_scipys(before, after):
    mean, expected = mean_estimate(before), stats.ttest_1samp(before, 0).confidence_interval()
    assert (mean.low, mean.high) == pytest.approx((max(0, expected.low), expected.high))
    change = difference_estimate(before, after)
    expected = stats.ttest_ind(after, before, equal_var=False).confidence_interval()
    assert (change.low, change.high) == pytest.approx(tuple(expected))


def test_two_nights_give_no_interval():
    assert mean_estimate([10, 20]).low is None
    assert not difference_estimate([50, 51], [1, 2, 3]).excludes_zero


@given(st.integers(0, 1439))
def test_clock_statistics_do_not_mind_midnight(middle_min):
    times_min = [(middle_min + offset) % 1440 for offset in (-30, 0, 30)]
    assert at_clock(usual_clock_min(times_min)) == at_clock(middle_min)
    assert clock_spread_min(times_min) == pytest.approx(30)


def test_insomnia_is_a_long_latency_on_more_than_two_nights_of_a_week():
    slow = {"latency_min": 31}
    assert concerns(slow, slow, {"latency_min": 30}, {}) == set()
    assert concerns(slow, {}, {}, slow, {}, {}, slow) == {"insomnia"}
    assert concerns(slow, {}, {}, slow, {}, {}, slow, {}) == set()


def test_a_rise_is_told_from_a_level_and_from_noise():
    low = [{"ahi": ahi} for ahi in (1, 2, 3, 2, 1, 2)]
    assert concerns(*low, *[{"ahi": ahi} for ahi in (12, 14, 13, 13, 14, 12, 13)]) == {"rising_ahi"}
    assert concerns(*low, *low, {"ahi": 80}) == set()
    assert concerns(*[{"ahi": 20}] * 13) == {"high_ahi"}


def test_breathing_rate_is_judged_against_the_patients_own():
    assert concerns(*[{"rate_per_min": 22}] * 8) == set()
    assert concerns(*[{}] * 7, {"rate_per_min": 18}) == set()
    assert concerns(*[{}] * 6, *[{"rate_per_min": 18}] * 2) == {"breathing_rate"}


def test_poor_signal_hides_no_illness_in_the_part_that_was_observed():
    poor = {"ahi": 60, "unscored_min": 200}
    assert concerns({}, poor, poor) == {"poor_signal", "high_ahi"}
    assert concerns({}, {}, {"unscored_min": 200}) == set()


def test_going_to_bed_late_keeps_the_window_and_early_breaks_it():
    window = Window(time(23, 45), time(7))
    kept = [
        adherence(known_night(DAY, to_bed_h=hours), window, UTC, LIMITS) for hours in (-1, -0.5, 1)
    ]
    assert [(each.to_bed_min, each.kept) for each in kept] == [
        (-45, False),
        (-15, True),
        (75, True),
    ]


@pytest.mark.parametrize(
    ("bedtime", "efficiency", "expected"),
    [
        (time(0), 0.9, time(23, 45)),
        (time(0), 0.85, time(0)),
        (time(0), 0.7, time(0, 15)),
        (time(1), 0.5, time(1)),
    ],
)
def test_the_window_follows_efficiency_but_never_falls_under_five_hours(
    bedtime, efficiency, expected
):
    week = [Slept(360, 300, 300 * efficiency)] * 5
    assert suggest_window(Window(bedtime, time(6)), week, LIMITS).window == Window(
        expected, time(6)
    )
    assert suggest_window(Window(bedtime, time(6)), week[:4], LIMITS) is None


def test_the_first_window_is_the_mean_sleep_time_before_the_usual_rising():
    assert suggest_window(None, [Slept(418, 500, 352)] * 7, LIMITS).window == Window(
        time(1, 15), time(7)
    )
