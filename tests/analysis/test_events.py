"""Apneas and hypopneas from airflow, effort and SpO2, and from one chest signal alone."""

from dataclasses import replace

import numpy as np
import pytest
from torch import nn

from nightwave import analyze, read_scoring
from nightwave.models.bundle import Bundle
from nightwave.models.card import Card, Part
from nightwave.signal.channels import combine
from nightwave.signal.recording import Position, Signal, SignalKind
from nightwave.sleep.events import Cause, EventKind, Severity
from nightwave.sleep.hypnogram import Stage
from tests.analysis.signals import breathing, intact, part, paused, real, warned

RATE_HZ = 4
HOURS = 2.5
CALM = breathing(HOURS * 3600, RATE_HZ)
TIME_S = np.arange(len(CALM.values)) / RATE_HZ
CHEST, AIRFLOW, SPO2 = SignalKind.CHEST, SignalKind.AIRFLOW, SignalKind.SPO2


def study(flow, chest, *others):
    signals = [
        Signal(CHEST, chest.values, RATE_HZ, "Chest"),
        Signal(AIRFLOW, flow.values, RATE_HZ, "Flow"),
    ]
    return analyze(combine([*signals, *others]))


def falling(depth):
    """SpO2 that is lowest 20 s after the end of each two minutes."""
    percent = 96 - np.interp(
        np.arange(HOURS * 3600) % 120, [0, 20, 35, 115, 120], [1, depth, 0, 0, 1]
    )
    return Signal(SPO2, percent.round().astype(np.float32), 1, "SpO2")


def found(events, onsets_s, length_s):
    return np.mean(
        [any(e.onset_s < at + length_s and at < e.end_s for e in events) for at in onsets_s]
    )


@pytest.mark.parametrize(
    ("chest", "cause"),
    [
        (CALM, Cause.OBSTRUCTIVE),
        (paused(CALM, 120, 24), Cause.CENTRAL),
        (paused(CALM, 120, 13, first_s=96), Cause.MIXED),
    ],
)
def test_an_apnea_comes_from_airflow_and_its_cause_from_effort(chest, cause):
    report = study(paused(CALM, 120, 24), chest)
    assert report.ahi == pytest.approx(30, abs=1)
    assert {(event.kind, event.cause) for event in report.events} == {(EventKind.APNEA, cause)}
    statistics = report.event_statistics
    assert getattr(statistics, f"{cause}_apnea_index") == statistics.apnea_index == report.ahi
    assert statistics.mean_duration_s == pytest.approx(24, abs=3)
    assert [use.used_for for use in report.signals] == [["stages", "events", "cause"], ["events"]]


@pytest.mark.parametrize(("depth", "ahi"), [(4, 30), (2, 0)])
def test_a_hypopnea_needs_its_desaturation(depth, ahi):
    shallow = paused(CALM, 120, 20, depth=0.55)
    report = study(shallow, shallow, falling(depth))
    assert report.ahi == pytest.approx(ahi, abs=1)
    assert {(e.kind, e.desaturation_percent) for e in report.events[:-1]} <= {
        (EventKind.HYPOPNEA, 4)
    }
    assert "SpO2 then falls by 3" in report.hypopnea_rule
    assert "airflow, with SpO2" in report.event_method


def test_many_hypopneas_without_desaturation_leave_a_night_ungraded():
    """With arousals, which are not measured, they would count."""
    shallow = paused(CALM, 120, 25, depth=0.4)
    report = study(shallow, shallow, falling(1))
    assert (report.ahi < 5, report.severity) == (True, None)
    assert "no desaturation" in report.unsupported["ahi"]


def test_the_belt_finds_the_events_once_the_cannula_is_out():
    apneic = paused(CALM, 120, 24)
    report = study(
        replace(apneic, values=np.where(TIME_S < 4500, apneic.values, np.float32(0))), apneic
    )
    assert report.ahi == pytest.approx(30, abs=1.5)
    assert {event.cause for event in report.events if event.onset_s > 4500} == {None}
    assert "otherwise breathing movement" in report.event_method
    assert report.event_statistics.central_apnea_index is None


def test_the_ahi_is_given_for_each_position():
    flow = replace(CALM, values=np.where(TIME_S < 3600, paused(CALM, 60, 20).values, CALM.values))
    codes = np.repeat([Position.SUPINE, Position.LEFT, Position.PRONE], [360, 510, 30])
    report = study(
        flow, CALM, Signal(SignalKind.POSITION, codes.astype(np.float32), 0.1, "Position")
    )
    expected = {"supine": pytest.approx(60, abs=3), "left": 0, "prone": None}
    assert report.event_statistics.ahi_by_position == expected


def test_waxing_and_waning_is_periodic_breathing_and_abrupt_pauses_are_not():
    swell = np.clip(0.35 + 0.65 * np.sin(2 * np.pi * TIME_S / 70), 0.02, None).astype(np.float32)
    report = analyze(replace(CALM, values=CALM.values * swell))
    assert report.event_statistics.periodic_breathing_min > 0.8 * HOURS * 60
    assert warned(report, "Periodic breathing")
    assert analyze(paused(CALM, 70, 25)).event_statistics.periodic_breathing_min == 0


def test_effort_that_goes_on_in_another_shape_is_found():
    """The breaths keep their size, but become jerky, until one deep breath ends that."""
    within_s = TIME_S % 70
    jerky = (0.6 * CALM.values + 0.8 * (2 * CALM.values**2 - 1)).astype(np.float32)
    values = np.where(within_s < 20, jerky, CALM.values * np.where(within_s < 25, 1.5, 1))
    report = analyze(replace(CALM, values=values.astype(np.float32)))
    assert found(report.events, np.arange(70, TIME_S[-1] - 70, 70), 20) > 0.8


class RestlessIsWake(nn.Module):
    def stage(self, source):
        chances = np.tile(np.float32([0.2, 0.8, 0, 0]), (int(source.duration_s / 30), 1))
        chances[:180] = 0.8, 0.2, 0, 0
        return chances


@pytest.mark.parametrize(("every_s", "is_sleep"), [(60, True), (900, False)])
def test_a_run_of_events_is_sleep_and_a_lone_pause_in_wake_is_not(every_s, is_sleep):
    card = Card(name="x", version="1", parts={"stager": Part(architecture="x")}, trained_on="")
    values = np.where(TIME_S < 5000, paused(CALM, every_s, 22).values, CALM.values)
    report = analyze(replace(CALM, values=values), Bundle(card, {"stager": RestlessIsWake()}))
    assert len(report.events) == (pytest.approx(83, abs=1) if is_sleep else 0)
    assert (Stage.LIGHT in report.stages[:160]) == is_sleep


@pytest.mark.slow
@pytest.mark.parametrize("length_s", [11, 15, 20])
def test_short_apneas_with_no_deep_breath_after_them_are_found(reference_data, length_s):
    night = part(real(reference_data, "c01", CHEST), 1800, 16_200)
    report = analyze(paused(night, 300, length_s, first_s=150))
    assert found(report.events, np.arange(150, night.duration_s, 300), length_s) > 0.85


@pytest.mark.slow
def test_the_machine_s_short_apneas_are_found_in_cpap_flow(reference_data):
    hits = []
    for name in ("laumonier1", "snore1", "snore3"):
        report = intact(reference_data, name)
        marked = read_scoring(reference_data / "cpap" / f"{name}.events.csv").events
        hits += [
            found(report.events, [e.onset_s], e.duration_s)
            for e in marked
            if e.kind is EventKind.APNEA
        ]
        assert report.severity is Severity.NORMAL
    assert len(hits) == 27
    assert np.mean(hits) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [(), (CHEST,), (SignalKind.ABDOMEN,), (AIRFLOW,)], ids=str)
@pytest.mark.parametrize(
    ("name", "grade"),
    [
        ("a01", Severity.SEVERE),
        ("a02", Severity.SEVERE),
        ("b01", Severity.NORMAL),
        ("c01", Severity.NORMAL),
    ],
)
def test_real_nights_get_their_listed_grade(reference_data, name, grade, kinds):
    assert intact(reference_data, name, *kinds).severity is grade


@pytest.mark.slow
def test_a_real_night_s_oxygen_is_reported(reference_data):
    report = intact(reference_data, "a01")
    assert (report.oximetry.lowest_percent, report.oximetry.abnormal) == (66, True)
    assert np.mean([event.desaturation_percent >= 3 for event in report.events]) > 0.9
