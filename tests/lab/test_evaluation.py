import base64
import json
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from nightwave.models.card import Card, Evaluation
from nightwave.report import ModelSummary, Report
from nightwave.signal.recording import SignalKind
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import Hypnogram
from nightwave_lab.dataset import NightFiles, Reference, Window
from nightwave_lab.evaluation.compare import breathing_only, compare
from nightwave_lab.evaluation.page import evaluation_html
from nightwave_lab.evaluation.summary import summarize
from nightwave_lab.provenance import Exposure
from nightwave_lab.simulator import ALL_SIGNALS, simulate_night
from tests.command import nightwave

CARD = Card(name="m", version="1", parts={}, trained_on="nothing")
STAGES = {"w": "wake", "l": "light", "d": "deep", "r": "rem", "?": "unscored"}


def hypnogram(letters):
    """Each letter is ten minutes."""
    return Hypnogram(tuple(STAGES[letter] for letter in letters for _ in range(20)))


def compared(expected, found, *, ahi=None, events=None, detected=(), windows=None, **details):
    blank = Report(
        duration_s=600 * len(found), model=ModelSummary(name="m", version="1", verdict="")
    )
    reference = Reference(expected and hypnogram(expected), None, events, windows, ahi, None, ())
    night = NightFiles(
        details.pop("name", "n"), Path("n.edf"), patient=details.get("patient"), details=details
    )
    return compare(night, reference, blank.scored(hypnogram(found), detected), "not listed")


def summary_of(*comparisons):
    summary = summarize(comparisons, [CARD], {})
    return json.loads(json.dumps(summary, allow_nan=False))


def test_stages_and_statistics_count_only_the_span_that_was_scored():
    found = summary_of(compared("?wlldr?", "wwwl?rl"))

    staging = found["staging"]
    assert (staging["epochs"], staging["coverage"], staging["accuracy"]) == (80, 0.8, 0.75)
    assert staging["confusion"][1] == [20, 20, 0, 0]
    assert found["statistics"]["sol_min"]["bias"] == 10
    assert found["statistics"]["tst_min"]["bias"] == -20
    curves = found["continuity"]["all"]
    assert (curves["reference"]["median"], curves["model"]["median"]) == (40, 10)


def test_a_night_that_gets_no_ahi_is_counted_and_named_in_a_warning():
    sixty = [Event(100.0 * index, 15) for index in range(60)]
    found = summary_of(
        compared(None, "l" * 18, ahi=12, detected=sixty), compared(None, "wwwwwl", ahi=50)
    )

    assert (found["ahi"]["n"], found["ahi"]["mae"], found["ahi"]["missed"]) == (1, 8, 1)
    assert found["ahi"]["severity"]["confusion"][1] == [0, 0, 1, 0]
    assert any("got none from the model" in warning for warning in found["warnings"])
    assert found["staging"] is found["events"] is None


def test_a_grade_that_the_report_withholds_is_not_made_up():
    found = summary_of(compared(None, "llllll", ahi=1))

    assert (found["ahi"]["mae"], found["ahi"]["severity"]["ungraded"]) == (1, 1)
    assert found["ahi"]["severity"]["accuracy"] is None
    assert any("no grade from the model" in warning for warning in found["warnings"])


def test_one_signal_hides_airflow_and_oximetry_but_not_a_night_s_only_breathing():
    def kinds_left(*signals):
        night = simulate_night(1, duration_s=600, rate_hz=2, signals=signals)
        return {signal.kind for signal in breathing_only(night.recording).all_signals}

    assert kinds_left(*ALL_SIGNALS) == {SignalKind.CHEST, SignalKind.ABDOMEN}
    assert kinds_left(SignalKind.AIRFLOW, SignalKind.SPO2) == {SignalKind.AIRFLOW}


def test_a_manifest_s_warning_is_in_the_evaluation_once():
    one = compared("wl", "wl")
    warned = replace(one, night=replace(one.night, warnings=("The encoding was guessed.",)))
    assert summary_of(warned, warned)["warnings"].count("The encoding was guessed.") == 1


def test_a_corrected_model_scoring_is_not_passed_off_as_independent():
    found = summary_of(compared("wl", "wl", labels="model-labelled, corrected by a clinician"))
    assert "favours that model" in found["warnings"][0]


def test_events_are_compared_by_minute_and_by_overlap():
    events = (Event(10, 20), Event(130, 20), Event(700, 20))
    detected = [Event(15, 30), Event(300, 12)]
    found = summary_of(compared("lw", "ll", events=events, detected=detected))["events"]

    # The third event is in wake, and no index counts it.
    assert (found["timed_events"], found["event_recall"], found["event_precision"]) == (2, 0.5, 0.5)
    assert (found["windows"], found["accuracy"], found["sensitivity"]) == (20, 0.9, 0.5)
    assert found["auroc"] == pytest.approx((18 + 17 / 2) / 36)


def test_a_scorers_own_windows_are_used_as_they_are():
    windows = (Window(0, 30, True), Window(30, 30, False), Window(9000, 30, True))
    found = summary_of(compared(None, "l", windows=windows, detected=[Event(5, 20)]))["events"]
    assert (found["windows"], found["auroc"], found["event_recall"]) == (2, 1, None)


def test_gaps_count_each_patient_once():
    young = {"patient": "a", "sex": "F", "age": "39.9", "bmi": "30", "condition": "COPD; asthma"}
    found = summary_of(
        *[compared("wl", "wl", **young)] * 3,
        compared("wl", "ll", patient="b", sex="female", age="40", bmi="24", race="X"),
        compared("wl", "lw", patient="c", sex="M", age="59", condition="copd", race="Y"),
    )["groups"]

    assert found["sex"]["groups"]["female"]["accuracy"] == found["sex"]["gap"]["accuracy"] == 0.75
    assert {name: list(each["groups"]) for name, each in found.items()} == {
        "sex": ["female", "male"],
        "age": ["18 to 39", "40 to 59"],
        "race": ["x", "y"],
        "bmi": ["18.5 to 24.9", "30 and over"],
        "condition": ["asthma", "copd", "none"],
    }


@pytest.mark.slow
def test_the_page_keeps_text_as_text_and_fetches_nothing():
    text = "<b>$\\oops$ & 睡眠"
    comparisons = [
        compared("wlldrlll", "wlllrlll", name=text, race=race, ahi=9.0, events=(Event(700, 20),))
        for race in (text, "other")
    ]
    comparisons[0] = replace(comparisons[0], use="trained")
    page = evaluation_html(summarize(comparisons, [CARD], {text: text}), comparisons)

    assert "<b>$" not in page
    assert "&lt;b&gt;$\\oops$ &amp; 睡眠" in page
    assert "1 in the model&#39;s training set" in page
    images = [source.partition("base64,")[2] for source in re.findall(r'src="([^"]*)"', page)]
    words = ["".join(ElementTree.fromstring(base64.b64decode(svg)).itertext()) for svg in images]
    assert len(words) == 11
    assert text in words[-1]


def test_a_night_is_recognised_by_signal_file_patient_or_public_name(tmp_path):
    def listed(use, *nights):
        return Evaluation(what="", nights=nights, real=True, use=use, results={})

    evaluations = [
        listed("trained", "signal:1 file:1 patient:1"),
        listed("tuned", "sc4001"),
        listed("held out", "signal:2 file:2 patient:2"),
    ]
    exposure = Exposure([CARD.model_copy(update={"evaluations": evaluations})])
    for name, marks, use in [
        ("renamed", "signal:1 file:9", "trained"),
        ("other-channel", "signal:9 file:1", "trained"),
        ("next-year", "signal:9 file:9 patient:1", "same patient"),
        ("sc4001", "signal:9", "tuned"),
        ("kept", "signal:2 file:2 patient:2", "held out"),
        ("new", "signal:9 file:9 patient:2", "not listed"),
    ]:
        assert exposure.of(NightFiles(name, tmp_path / f"{name}.edf"), marks) == use


@pytest.mark.slow
def test_evaluate_takes_the_real_nights_as_they_are(reference_data, tmp_path):
    found = nightwave(
        "evaluate", reference_data / "nights", "--model=bundled", "--out", tmp_path, "--json"
    )

    assert found == json.loads((tmp_path / "evaluation.json").read_text())
    assert (found["nights"], found["staging"]["nights"], found["events"]["nights"]) == (8, 2, 7)
    assert found["staging"]["kappa"] > 0.2
    assert found["events"]["auroc"] > 0.8
    assert "Kaplan-Meier" in (tmp_path / "evaluation.html").read_text()
