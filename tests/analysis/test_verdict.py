"""The verdict's codes, their sentences, and the reports that were stored before either."""

import json
from datetime import date
from types import SimpleNamespace

import pytest

from nightwave.analysis.reasons import SENTENCES, Code, reason
from nightwave.analysis.verdict import REMARKS, RULES
from nightwave.care.summary import Summary, summarize
from nightwave.report import Report
from tests.sleep.known import known_report

DAY = date(2025, 6, 1)
NUMBERS = SimpleNamespace(
    unseen_min=45,
    observed_sleep_min=70,
    blind_share=0.4,
    odi4=30,
    widest_ahi=12,
    unconfirmed_hypopneas=40,
)
# Codes that release c80f082 had no sentence for.
NEWER = {Code.SLOW_SPO2, Code.PARTLY_SLOW_SPO2, Code.PRESENCE_DROPPED}


def as_released(model, *newer_keys):
    stored = model.model_dump(mode="json", exclude=set(newer_keys))
    return type(model).model_validate_json(json.dumps(stored))


def test_every_rule_has_a_sentence_and_every_sentence_a_rule():
    assert {rule.code for rule in (*RULES, *REMARKS)} == SENTENCES.keys()


def test_a_reason_gives_its_code_its_numbers_and_the_sentence_made_of_them():
    report = known_report(DAY, unscored_min=200)
    amounts, efficiency, grade = report.reasons[:3]
    assert (amounts.code, amounts.values) == ("amounts_unseen", {"unseen_min": 200})
    assert (efficiency.code, efficiency.figures) == ("efficiency_unseen", ["se_percent"])
    assert (grade.code, grade.figures) == ("unseen_too_low", ["severity", "ahi"])
    assert report.unsupported["se_percent"] == efficiency.sentence
    assert efficiency.sentence == "No sleep efficiency: 200 min of the night were not observed."


@pytest.mark.parametrize("code", sorted(SENTENCES.keys() - NEWER))
def test_a_released_sentence_is_read_as_its_code(code):
    sentence = reason(code, (), NUMBERS).sentence
    stored = known_report(DAY).model_copy(update={"warnings": ["A fan ran.", sentence]})
    assert [each.code for each in as_released(stored, "reasons").reasons] == [code]


def test_a_released_report_loses_its_old_verdict_when_it_is_scored_anew():
    holed, whole = known_report(DAY, unscored_min=200), known_report(DAY)
    stored = as_released(
        holed.model_copy(update={"warnings": ["A fan ran.", *holed.warnings]}), "reasons"
    )
    assert (stored.unsupported, stored.warnings[1:]) == (holed.unsupported, holed.warnings)
    assert stored.scored(whole.hypnogram, whole.events).warnings == ["A fan ran.", *whole.warnings]


def test_a_released_summary_supports_what_its_report_does():
    summary = summarize(known_report(DAY, unscored_min=200))
    assert as_released(summary, "reason_codes") == summary


@pytest.mark.parametrize(("unscored_min", "tst_min"), [(20, 450), (40, None)])
def test_a_summary_without_a_verdict_goes_by_its_unscored_time(unscored_min, tst_min):
    summary = summarize(known_report(DAY, unscored_min=unscored_min))
    first = as_released(summary, "reason_codes", "unsupported", "observed_sleep_min", "lps_min")
    assert isinstance(first, Summary)
    assert (first.supported("tst_min"), first.supported("lps_min")) == (tst_min, None)


def test_a_report_is_the_same_after_being_stored():
    report = known_report(DAY, unscored_min=200)
    assert Report.model_validate_json(report.model_dump_json()) == report
