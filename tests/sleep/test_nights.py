from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from hypothesis import given
from hypothesis import strategies as st

from nightwave.sleep.nights import Period, find_nights, main_sleeps, night_date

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
