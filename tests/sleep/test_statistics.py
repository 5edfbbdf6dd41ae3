import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave.errors import InputError
from nightwave.report import ModelSummary, Report
from nightwave.sleep.events import Event, apnea_hypopnea_index, severity
from nightwave.sleep.hypnogram import Hypnogram, Stage
from nightwave.sleep.statistics import sleep_statistics

nights = st.lists(st.sampled_from(Stage), min_size=1, max_size=200).map(tuple)


def night(*runs):
    return Hypnogram(tuple(stage for stage, minutes in runs for _ in range(int(minutes * 2))))


def test_a_worked_night():
    found = sleep_statistics(
        night(
            ("wake", 10),
            ("light", 20),
            ("deep", 30),
            ("wake", 6),
            ("rem", 10),
            ("wake", 5),
            ("light", 4),
            ("unscored", 3),
            ("light", 4),
            ("wake", 8),
        )
    )
    assert (found.tib_min, found.tst_min, found.se_percent) == (100, 68, 68)
    assert (found.sol_min, found.waso_min, found.rem_latency_min) == (10, 19, 56)
    assert (found.light_min, found.deep_min, found.rem_min, found.unscored_min) == (28, 30, 10, 3)
    assert found.awakenings_over_5_min == 1
    assert found.sleep_bouts_min == (50, 10, 4, 4)


def test_a_night_without_rem_has_zero_minutes_and_no_latency():
    found = sleep_statistics(night(("wake", 5), ("light", 5)))
    assert (found.rem_min, found.rem_latency_min) == (0, None)


def test_an_unscored_night_claims_neither_sleep_nor_its_absence():
    assert sleep_statistics(night(("unscored", 60))).tst_min is None


@given(nights)
def test_statistics_do_not_depend_on_the_epoch_length(stages):
    fine = Hypnogram(tuple(stage for stage in stages for _ in range(6)), epoch_s=5)
    assert sleep_statistics(fine) == sleep_statistics(Hypnogram(stages))
    assert fine.regrid(len(stages)) == Hypnogram(stages)


@given(st.lists(st.sampled_from(list(Stage)[:4]), max_size=200))
def test_a_scored_night_is_latency_sleep_and_waso(stages):
    found = sleep_statistics(Hypnogram((*stages, Stage.LIGHT, *stages)))
    assert found.sol_min + found.tst_min + found.waso_min == found.tib_min
    assert sum(found.sleep_bouts_min) == found.tst_min


def test_an_unknown_stage_is_named():
    with pytest.raises(InputError, match="N5"):
        Hypnogram(("N5",))


def test_ahi_counts_events_in_sleep_per_hour_of_sleep():
    hypnogram = night(("wake", 60), ("light", 120), ("unscored", 60))
    events = [Event(onset_s, 15) for onset_s in (100, 4000, 5000, 6000, 12000)]
    assert apnea_hypopnea_index(events, hypnogram) == 1.5


def test_no_ahi_from_too_little_sleep():
    assert apnea_hypopnea_index([Event(10, 15)], night(("light", 59), ("wake", 300))) is None


def test_severity_bands():
    grades = [severity(ahi) for ahi in (4.9, 5, 14.9, 15, 29.9, 30)]
    assert grades == ["normal", "mild", "mild", "moderate", "moderate", "severe"]


def test_a_latency_that_was_not_measured_is_withheld_until_it_is_scored():
    report = Report(duration_s=3000, model=ModelSummary(name="m", version="1", verdict=""))
    unsure = report.scored(night(("unscored", 40), ("rem", 10)), [])
    assert (unsure.statistics.sol_min, unsure.statistics.lps_min) == (None, None)
    assert unsure.unsupported["sol_min"] in unsure.warnings
    sure = unsure.scored(night(("wake", 40), ("rem", 10)), [])
    assert not any("latency" in warning for warning in sure.warnings)
