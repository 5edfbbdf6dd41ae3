"""What a clinician's scoring settles, and what stays the model's own."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nightwave import Report, analyze
from nightwave.display.figures import method_lines
from nightwave.display.hypnogram import draw_report
from nightwave.models.bundle import Bundle
from nightwave.models.card import Card, Part
from nightwave.signal.recording import Sensor
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import Hypnogram, Stage
from nightwave_api.review.corrections import corrected
from nightwave_api.review.schemas import Correction
from tests.analysis.signals import breathing, paused, warned
from tests.analysis.test_events import CALM, RestlessIsWake, falling, study

pytestmark = pytest.mark.slow


@cache
def cut_off():
    """Thirty pauses an hour that may be lost samples."""
    source = replace(breathing(3 * 3600), sensor=Sensor.AIRFLOW)
    for at in range(600, 100_000, 1200):
        first = at + source.values[at : at + 40].argmax()
        source.values[first : first + 200] = 0
    return analyze(source)


@cache
def unconfirmed():
    """Thirty falls in airflow an hour that have no desaturation."""
    shallow = paused(CALM, 120, 25, depth=0.4)
    return study(shallow, shallow, falling(1))


def as_released(report):
    stored = report.model_dump(mode="json", exclude={"reasons", "uncounted_events"})
    stored["events"] = [
        {k: v for k, v in e.items() if k not in ("basis", "doubt")} for e in stored["events"]
    ]
    return Report.model_validate(stored)


def changed(report, *, remove=(), add=(), stages=()):
    marks = [{"onset_s": e.onset_s, "duration_s": e.duration_s, "kind": e.kind} for e in add]
    onsets_s = [event.onset_s for event in remove]
    body = Correction(
        revision=1, remove_event_onsets_s=onsets_s, add_events=marks, stages=list(stages)
    )
    return corrected(report, body)


def test_each_event_carries_its_basis_and_its_doubt():
    report = cut_off()
    assert {(event.basis, event.doubt) for event in report.events} == {("airflow", "lost_samples")}
    assert (report.severity, report.doubtful_events) == (None, len(report.events))
    plain = analyze(paused(CALM, 120, 25))
    assert {(event.basis, event.doubt) for event in plain.events} == {("movement", None)}


@pytest.mark.parametrize("stored", [lambda report: report, as_released], ids=["new", "released"])
def test_events_that_a_clinician_scores_anew_restore_the_grade(stored):
    report = stored(cut_off())
    anew = changed(report, remove=report.events, add=report.events)
    assert (anew.ahi, anew.severity, anew.doubtful_events) == (report.ahi, "moderate", 0)
    assert {event.basis for event in anew.events} == {"scorer"}
    assert not warned(anew, "No grade")
    assert changed(report, remove=report.events).severity == "normal"


@pytest.mark.parametrize("stored", [lambda report: report, as_released], ids=["new", "released"])
def test_a_small_correction_leaves_the_other_doubts_standing(stored):
    report = stored(cut_off())
    after = changed(report, remove=report.events[:1])
    assert (after.severity, after.doubtful_events) == (None, report.doubtful_events - 1)
    restaged = {"first_epoch": 50, "last_epoch": 50, "stage": "rem"}
    assert changed(stored(unconfirmed()), stages=[restaged]).severity is None


def test_falls_without_a_desaturation_are_settled_by_scoring_or_dismissing_them():
    report = unconfirmed()
    falls = report.uncounted_events
    assert (report.severity, report.unconfirmed_hypopneas) == (None, len(falls))
    assert changed(report, remove=falls[:5]).unconfirmed_hypopneas == len(falls) - 5
    dismissed = changed(report, remove=falls)
    assert (dismissed.severity, warned(dismissed, "desaturation")) == ("normal", False)
    scored = changed(report, add=falls)
    assert (scored.ahi, scored.unconfirmed_hypopneas) == (pytest.approx(30, abs=2), 0)
    assert scored.severity is not None


def test_one_added_event_settles_only_the_fall_that_it_covers():
    report = unconfirmed()
    after = changed(report, add=report.uncounted_events[:1])
    assert (after.severity, after.unconfirmed_hypopneas) == (None, report.unconfirmed_hypopneas - 1)


@pytest.mark.parametrize("stored", [lambda report: report, as_released], ids=["new", "released"])
def test_changing_a_nights_only_event_settles_none_of_its_falls(stored):
    report = stored(unconfirmed())
    (only,) = report.events
    without = changed(report, remove=[only])
    for after in (without, changed(without, add=[only])):
        assert (after.severity, after.unconfirmed_hypopneas) == (None, report.unconfirmed_hypopneas)
    assert changed(report, remove=[only], add=unconfirmed().uncounted_events).severity is not None


def test_a_scoring_from_python_is_a_scoring_anew():
    report = cut_off()
    events = [Event(event.onset_s, event.duration_s) for event in report.events]
    assert report.scored(report.hypnogram, events).severity == "moderate"
    assert report.scored(report.hypnogram, report.events) == report


def test_where_an_event_turns_wake_into_sleep_the_models_numbers_stay_and_that_is_marked():
    card = Card(name="x", version="1", parts={"stager": Part(architecture="x")}, trained_on="")
    source, stager = paused(CALM, 60, 22), RestlessIsWake()
    report = analyze(source, Bundle(card, {"stager": stager}))
    chances = stager.stage(source)
    np.testing.assert_allclose(report.stage_probabilities, chances, atol=1e-4)
    is_light = np.array(report.stages) == Stage.LIGHT
    assert report.epoch_overridden == (is_light & (chances.argmax(axis=1) == 0)).tolist()
    count = sum(report.epoch_overridden)
    assert count > 50
    assert f"In {count} epochs the model said wake" in str(method_lines(report))
    assert 'class="overridden"' in draw_report(report).svg
    awake = report.scored(Hypnogram((Stage.WAKE,) * len(report.stages)), [])
    assert not any(awake.epoch_overridden)


def test_another_age_changes_the_verdict_and_nothing_else():
    adult, child = (
        analyze(paused(CALM, 120, 25)),
        analyze(replace(paused(CALM, 120, 25), age_years=9)),
    )
    assert (adult.at_age(9), child.at_age(None)) == (child, adult)
