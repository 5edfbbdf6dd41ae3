from datetime import UTC, date, datetime, timedelta
from itertools import pairwise, starmap
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave.analysis.evidence.stays import edges_observed, find_nights
from nightwave.care.dates import main_sleeps, night_date
from nightwave.sleep.periods import Period, join

MIDNIGHT = datetime(2025, 3, 1, tzinfo=UTC)


def hours(start, end):
    return Period(MIDNIGHT + timedelta(hours=start), MIDNIGHT + timedelta(hours=end))


@given(st.lists(st.tuples(st.integers(0, 5000), st.integers(1, 900))), st.randoms())
def test_nights_are_apart_bounded_and_the_same_in_any_order(stays_min, random):
    present = [hours(start / 60, (start + length) / 60) for start, length in stays_min]
    nights = find_nights(present, UTC)
    assert all(one.end <= other.start for one, other in pairwise(nights))
    assert all(timedelta(0) < night.length <= timedelta(hours=24.5) for night in nights)
    random.shuffle(present)
    assert find_nights(present, UTC) == nights


def test_the_date_is_the_mornings_in_the_patients_zone():
    for night in (hours(-3, -0.2), hours(-1, 7), hours(4, 14), hours(9, 17)):
        assert night_date(night, UTC) == date(2025, 3, 1)
    assert night_date(hours(9, 17), ZoneInfo("Pacific/Auckland")) == date(2025, 3, 2)


def test_somebody_who_never_gets_up_has_a_night_from_noon_to_noon():
    assert find_nights([hours(0, 50)], UTC) == [hours(0, 12), hours(12, 36), hours(36, 50)]


def test_a_nap_alone_is_no_main_sleep():
    assert main_sleeps([hours(14, 15)]) == [False]
    assert main_sleeps([hours(14, 15), hours(0, 7)]) == [False, True]


def test_a_recording_is_the_same_night_whatever_presence_is_known_within_it():
    recording = hours(0.004, 7.996)
    for present in ([], [hours(0, 0.1)], [hours(0, 8)]):
        assert find_nights(present, UTC, [recording]) == [recording]


def test_both_of_a_shift_workers_full_sleeps_are_main_sleeps():
    assert main_sleeps([hours(-1, 7), hours(14, 19), hours(20, 21)]) == [True, True, False]


@pytest.mark.parametrize(
    ("present", "empty", "count"),
    [
        ([(0, 3), (4.7, 8)], [], 1),
        ([(0, 1), (6.5, 8)], [], 1),
        ([(0, 3), (4.7, 8)], [(3, 3.2)], 1),
        ([(0, 3), (4.7, 8)], [(3, 4.6)], 2),
        # A device that is on only while somebody is in bed: a nap, and two nights.
        ([(-7, -6), (-1, 7), (23, 31)], [], 3),
    ],
)
def test_only_a_bed_that_was_seen_empty_splits_a_night(present, empty, count):
    found = find_nights(starmap(hours, present), UTC, empty=starmap(hours, empty))
    assert len(found) == count


def test_holes_do_not_break_a_stay_and_add_nothing_to_it():
    patchy = [hours(at / 6, at / 6 + 0.1) for at in range(48)]
    assert find_nights(patchy, UTC, empty=[]) == [Period(patchy[0].start, patchy[-1].end)]
    assert find_nights([hours(0, 0.05), hours(0.2, 0.25)], UTC, empty=[]) == []


@pytest.mark.parametrize(
    ("empty", "observed"),
    [
        ([], (True, True)),
        ([(-3, 0), (8, 9)], (True, True)),
        ([(-3, -0.75), (8, 9)], (False, True)),
        ([(-3, 0), (10, 11)], (True, False)),
        ([(-20, -12)], (True, True)),
    ],
)
def test_an_outage_at_either_end_hides_when_the_night_began_or_ended(empty, observed):
    night, absences = hours(0, 8), list(starmap(hours, empty))
    assert edges_observed(night, absences, join([night, *absences])) == observed
