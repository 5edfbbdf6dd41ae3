"""What several nights say together, to the clinician and to the patient."""

from datetime import UTC, date, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave.analysis.indices.oximetry import Oximetry
from nightwave.analysis.reasons import Code
from nightwave.care.attention import Concern, Thresholds, findings
from nightwave.care.multi_night import ahi_text, change_in, mean_of, weekly_ahi
from nightwave.care.questionnaires import QUESTIONNAIRES
from nightwave.care.therapy import Window
from nightwave.care.usage import adherent_on
from nightwave.care.words import CHILD, DRIVING, NOT_RULED_OUT, advice_for, describe_night
from nightwave.sleep.events import ahi_error, severity
from tests.sleep.known import known_night

DAY = date(2025, 6, 1)
WHOLE = known_night(DAY).model_copy(update={"lps_min": 10})
LOW_OXYGEN = Oximetry(23, 18, 91, 66, 148, 90, 420, "sleep", abnormal=True)
GOOD_OXYGEN = Oximetry(1, 0, 96, 92, 0, 2, 420, "sleep", abnormal=False)
AMOUNTS = ("tst_min", "sol_min", "lps_min", "waso_min", "se_percent")
AT_LEAST = dict.fromkeys(("severity", "ahi"), Code.UNSEEN_TOO_LOW)
EITHER_WAY = {"severity": Code.UNSEEN_EITHER_WAY}
OXIMETER_ALONE = dict.fromkeys(("severity", "quality", *AMOUNTS)) | {
    "has_breathing": False,
    "unscored_min": WHOLE.tib_min,
}


def sleep(day=0, ahi=1, hours=7, **changes):
    figures = {"date": DAY + timedelta(days=day), "ahi": ahi, "observed_sleep_min": 60 * hours}
    return WHOLE.model_copy(update=figures | {"severity": ahi and severity(ahi)} | changes)


def reasons(*sleeps, **options):
    return {each.concern: each.reason for each in findings(sleeps, Thresholds(), **options)}


def told(night, **options):
    headline, sentences = describe_night(night, **options)
    return " ".join([headline, *sentences])


def test_a_short_severe_sleep_alerts_though_it_is_no_main_sleep():
    assert reasons(sleep(ahi=76, hours=2.8, is_main=False)) == {
        "high_ahi": "AHI 76 on one night (severe)"
    }


def test_the_weekly_ahi_is_events_over_hours_of_observed_sleep():
    sleeps = [sleep(0, 40, 6), sleep(0, 4, 1, is_main=False), sleep(1, 30, 3)]
    assert weekly_ahi(sleeps).value == pytest.approx((240 + 4 + 90) / 10)
    assert weekly_ahi(sleeps).nights == 2


def test_a_later_nap_or_an_unsupported_night_clears_no_alert():
    week = [sleep(day, 40) for day in range(3)]
    assert "high_ahi" in reasons(*week, sleep(12, 1, 1.2, is_main=False))
    assert reasons(*week, sleep(12, 1, severity=None)) == reasons(*week)
    assert reasons(*week, sleep(12, 1)) == {}


@given(st.lists(st.tuples(st.floats(0.1, 120), st.floats(1, 9)), min_size=1, max_size=12))
def test_the_alert_quotes_the_weekly_ahi_and_its_grade_spans_the_models_error(nights):
    sleeps = [sleep(day, ahi, hours) for day, (ahi, hours) in enumerate(nights)]
    week, alert = weekly_ahi(sleeps), reasons(*sleeps).get("high_ahi")
    assert (alert is not None) == (week.value >= 15)
    assert alert is None or alert.startswith(f"AHI {ahi_text(week.value)} ")
    if week.grade and severity(week.value - ahi_error(week.value)) != severity(week.value):
        assert " to " in week.grade


def test_steady_low_nights_are_not_called_normal_beyond_the_models_error():
    week = weekly_ahi([sleep(day, ahi) for day, ahi in enumerate((2.2, 3.3, 2.7, 2.5, 3))])
    assert (week.low, week.grade) == (0, "normal to mild")
    assert week.high > week.value + 4
    assert weekly_ahi([sleep(0, 0.5)]).why_no_grade == "too few nights"


def test_a_lower_bound_has_no_upper_end():
    partly = {"severity": None, "reason_codes": AT_LEAST}
    sleeps = [sleep(day, 22, **partly) for day in range(3)]
    assert weekly_ahi(sleeps).high is None
    assert reasons(*sleeps) == {"high_ahi": "AHI 22 or more over 3 nights (at least moderate)"}


def test_a_week_gets_no_grade_that_its_nights_were_denied():
    sleeps = [sleep(day, 45, severity=None, reason_codes=EITHER_WAY) for day in range(3)]
    assert reasons(*sleeps) == {"high_ahi": "AHI 45 over 3 nights"}
    assert "uncertain" in told(sleeps[0])


def test_low_oxygen_alerts_and_its_week_is_never_normal():
    sleeps = [sleep(day, 0.5) for day in range(3)]
    assert weekly_ahi(sleeps).grade == "normal"
    sleeps.append(sleep(3, None, oximetry=LOW_OXYGEN, **OXIMETER_ALONE))
    assert (weekly_ahi(sleeps).grade, weekly_ahi(sleeps).why_no_grade) == (
        None,
        "oxygen was abnormal",
    )
    alert = {"low_oxygen": "Low oxygen on one night: ODI3 23, 148 min under 90%, lowest 66%"}
    assert reasons(*sleeps) == reasons(sleeps[-1]) == alert
    assert mean_of(sleeps, "odi3").value == 23
    assert reasons(*sleeps, sleep(20)) == alert
    assert reasons(*sleeps, sleep(20, oximetry=GOOD_OXYGEN)) == {}


def test_insomnia_goes_by_observed_latency_to_persistent_sleep():
    def week(**changes):
        return reasons(*(sleep(day, **changes) for day in range(3)))

    assert "insomnia" in week(sol_min=0, lps_min=50)
    assert "insomnia" in week(sol_min=2, lps_min=None)
    assert week(sol_min=None, lps_min=None, reason_codes={"lps_min": Code.LATENCY_UNSEEN}) == {}
    assert week(lps_min=50, is_main=False) == {}
    assert list(week(ahi=35, sol_min=8, lps_min=110)) == ["high_ahi"]
    assert list(week(ahi=35, sol_min=60, lps_min=110)) == ["high_ahi", "insomnia"]


def test_a_child_gets_no_adult_grade():
    assert reasons(sleep(ahi=40), child=True) == {"high_ahi": "AHI 40 on one night (a child)"}
    assert CHILD in told(sleep(ahi=3), child=True)
    assert "usual" not in told(sleep(ahi=3), child=True)


def test_the_patient_hears_what_a_low_and_a_high_figure_mean():
    low, high = told(sleep(ahi=2)), told(sleep(ahi=35))
    assert "estimated" in low
    assert (NOT_RULED_OUT in low, DRIVING in low) == (True, False)
    assert (NOT_RULED_OUT in high, DRIVING in high) == (False, True)
    assert DRIVING in advice_for([Concern.HIGH_AHI, Concern.RISING_AHI])[0]
    assert len(advice_for([Concern.HIGH_AHI, Concern.RISING_AHI])) == 1
    assert all(advice_for([concern]) for concern in Concern)


def test_a_night_with_a_gap_gives_the_patient_no_sleep_time_but_still_its_apnea():
    words = told(sleep(ahi=60, reason_codes=dict.fromkeys(AMOUNTS, Code.AMOUNTS_UNSEEN)))
    assert "You slept" not in words
    assert "about 60 times an hour" in words


def test_abnormal_oxygen_is_never_in_the_usual_range():
    for words in (
        told(sleep(ahi=0.5, severity=None, oximetry=LOW_OXYGEN)),
        told(sleep(ahi=None, oximetry=LOW_OXYGEN, **OXIMETER_ALONE)),
    ):
        assert "oxygen level was low" in words
        assert "usual" not in words
    assert "usual" not in told(sleep(ahi=1), low_oxygen_week=True)


@pytest.mark.parametrize(
    ("morning", "zone", "minutes"),
    [
        (date(2025, 3, 30), ZoneInfo("Europe/Berlin"), 420),
        (date(2025, 10, 26), ZoneInfo("Europe/Berlin"), 540),
        (date(2025, 10, 5), ZoneInfo("Australia/Lord_Howe"), 450),
        (date(2025, 3, 30), UTC, 480),
    ],
)
def test_a_night_across_a_change_of_the_clocks_has_its_true_length(morning, zone, minutes):
    assert Window(time(23), time(7)).elapsed_min(morning, zone) == minutes


def test_cpap_adherence_needs_21_days_of_4_hours_within_30_of_the_first_90():
    def used(days, hours=4):
        return {DAY + timedelta(days=day): hours for day in days}

    assert adherent_on(used([*range(20), 29]), DAY) == DAY + timedelta(days=29)
    assert adherent_on(used([*range(20), 30]), DAY) is None
    assert adherent_on(used(range(30), 3.9), DAY) is None
    assert adherent_on(used(range(70, 120)), DAY) is None


@pytest.mark.parametrize(
    ("kind", "first_of_each_band"),
    [("ess", [0, 11, 13, 16]), ("isi", [0, 8, 15, 22]), ("stop_bang", [0, 3, 5]), ("psqi", [0, 6])],
)
def test_the_bands_begin_at_their_usual_totals(kind, first_of_each_band):
    questionnaire = QUESTIONNAIRES[kind]
    bands = [questionnaire.band_of(total) for total in range(questionnaire.highest + 1)]
    assert [bands.index(band) for band in questionnaire.bands] == first_of_each_band


def test_nights_of_at_least_14_keep_a_week_from_being_normal():
    low = [sleep(day, 0.5) for day in range(3)]
    raised = [sleep(day, 14, severity=None, reason_codes=AT_LEAST) for day in range(3, 7)]
    week = weekly_ahi(low + raised)
    assert (week.value, week.nights) == (pytest.approx((1.5 + 56) / 7), 7)
    assert (week.at_least, week.grade, week.high) == (True, None, None)
    assert weekly_ahi([*low, sleep(20, 14, severity=None, reason_codes=AT_LEAST)]).value == 14
    assert "The true figure may be higher" in told(raised[0])


@pytest.mark.parametrize(
    ("ahi", "codes"),
    [(14, EITHER_WAY), (2, dict.fromkeys(("severity", "ahi"), Code.UNCONFIRMED_HYPOPNEAS))],
)
def test_so_does_a_night_that_showed_more_and_is_in_no_mean(ahi, codes):
    low = [sleep(day, 0.5) for day in range(3)]
    week = weekly_ahi([*low, sleep(3, ahi, severity=None, reason_codes=codes)])
    assert (week.value, week.grade) == (0.5, None)
    assert weekly_ahi([*low, sleep(3, 0.5, severity=None, reason_codes=AT_LEAST)]).grade == "normal"


def test_a_low_lower_bound_clears_no_alert_and_shows_no_cure():
    ill = [sleep(day, 20 + day) for day in range(3)]
    partly = [sleep(day, 6, severity=None, reason_codes=AT_LEAST) for day in range(3, 7)]
    assert reasons(*ill, *partly) == reasons(*ill) != {}
    assert not change_in(ill, partly, "ahi").excludes_zero
