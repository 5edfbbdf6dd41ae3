from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from nightwave.models.architectures import he_events
from nightwave.models.bundle import Bundle, build_network, load_bundle
from nightwave.models.card import Card, Part
from nightwave.models.waveform import four_stages, prepare
from nightwave.signal.recording import Recording

TINY = {"width": 2, "samples_per_epoch": 64}


def breathing(seconds, rate_hz=10.0, seed=0):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    noise = np.random.default_rng(seed).normal(0, 0.2, len(time_s))
    return Recording((np.sin(np.pi / 2 * time_s) + noise).astype(np.float32), rate_hz)


def network(architecture, **config):
    torch.manual_seed(0)
    return build_network(Part(architecture=architecture, config={**TINY, **config})).eval()


def test_preparation_keeps_the_phase_and_removes_what_would_alias():
    time_s = np.arange(200 * 300) / 200
    hum = np.sin(2 * np.pi * 34.4 * time_s)
    values = 500 + 40 * (np.sin(np.pi / 2 * time_s) + hum)
    found = prepare(Recording(values.astype(np.float32), 200), 1024)

    expected = np.sqrt(2) * np.sin(np.pi / 2 * np.arange(10 * 1024) * 30 / 1024)
    assert found.shape == (10, 1024)
    assert found.ravel()[50:-50] == pytest.approx(expected[50:-50], abs=0.01)


def test_preparation_clips_at_three_deviations_and_zeroes_gaps():
    night = breathing(3000)
    night.values[900:905] = 12
    night.values[3000:3300] = np.nan
    found = prepare(night, 1024)
    assert 2.9 < found.max() < 3.1
    assert not found[10, 5:-5].any()


@pytest.mark.parametrize("level", [0, 7.3, np.nan, np.inf])
def test_a_flat_or_missing_signal_is_prepared_as_zeros(level):
    assert not prepare(Recording(np.full(3000, level, np.float32), 50), 64).any()


@pytest.mark.parametrize(
    ("architecture", "config"),
    [("ressleepnet", {}), ("he_stager", {}), ("he_stager", {"classes": 5}), ("zhao_stager", {})],
)
def test_a_saved_stager_takes_any_length_rate_and_unit(architecture, config, tmp_path):
    config = {**TINY, **config, "window_epochs": 16}
    part = Part(architecture=architecture, config=config)
    built = network(architecture, **config)
    card = Card(name="tiny", version="1", parts={"stager": part}, trained_on="nothing")
    Bundle(card, {"stager": built}).save(tmp_path)
    stager = load_bundle(tmp_path).stager

    for epochs, rate_hz in [(1, 1.0), (16, 34.13), (41, 4.0)]:
        night = breathing(30 * epochs + 4, rate_hz)
        found = stager.stage(night)
        assert found.shape == (epochs, 4)
        assert found.sum(axis=1) == pytest.approx(1, abs=1e-5)
        assert built.stage(replace(night, values=80 * night.values - 3)) == pytest.approx(
            found, abs=1e-4
        )


def test_n1_and_n2_are_light_sleep():
    five = np.array([[0.3, 0.2, 0.25, 0.15, 0.1]], np.float32)
    assert four_stages(five)[0] == pytest.approx([0.3, 0.45, 0.15, 0.1])


def test_the_papers_layer_counts():
    def count(module, kind):
        return sum(isinstance(m, kind) and m.kernel_size[0] > 1 for m in module.modules())

    assert len(network("he_stager").encoder.blocks) == 11
    assert count(network("zhao_stager"), torch.nn.Conv2d) == 24
    assert count(he_events.build({}), torch.nn.Conv1d) == 7


@pytest.mark.parametrize("context_min", [1, 5])
def test_the_causal_stager_sees_its_context_and_no_future(context_min):
    stager, night = network("ressleepnet_causal", context_min=context_min), breathing(1200, 25)

    def stage(values):
        return stager.advance([(stager.new_state(), Recording(values, 25))])[0]

    changed = night.values.copy()
    changed[20 * 750 : 21 * 750] = 30 * breathing(30, 25, seed=1).values
    differs = np.abs(stage(changed) - stage(night.values)).max(axis=1) > 0
    assert np.flatnonzero(differs).tolist() == list(range(20, 20 + 2 * context_min))
    assert stage(night.values[:15000]) == pytest.approx(stage(night.values)[:20], abs=1e-6)


def test_the_causal_stager_gives_each_bed_the_same_alone_or_batched():
    stager = network("ressleepnet_causal", context_min=2)
    nights = [breathing(300, 10, seed=1), breathing(300, 2, seed=2)]
    states = [stager.new_state() for _ in nights]
    steps = []
    for epoch in range(10):
        pieces = [replace(n, values=np.split(n.values, 10)[epoch]) for n in nights]
        steps.append(stager.advance(list(zip(states, pieces, strict=True))))
    for bed, night in enumerate(nights):
        (alone,) = stager.advance([(stager.new_state(), night)])
        assert np.concatenate([step[bed] for step in steps]) == pytest.approx(alone, abs=1e-6)
    assert stager.advance([]) == []


@pytest.mark.parametrize(
    ("spans_s", "expected"),
    [
        ([(5, 14.5)], []),
        ([(5, 15)], [(5, 10)]),
        ([(5, 11), (12, 18)], [(5, 13)]),
        ([(5, 15), (16.5, 27)], [(5, 10), (16.5, 10.5)]),
        ([(0.5, 12), (49, 59.5)], [(0.5, 11.5), (49, 10.5)]),
    ],
)
def test_events_within_1_s_merge_and_those_under_10_s_go(spans_s, expected):
    likelihood = np.zeros(120, np.float32)
    for onset_s, end_s in spans_s:
        likelihood[round(2 * onset_s) : round(2 * end_s)] = 0.9
    found = he_events.events_from(likelihood)
    assert [(event.onset_s, event.duration_s) for event in found] == expected


@given(st.lists(st.integers(1, 30), max_size=20))
def test_events_are_long_enough_and_apart(lengths):
    likelihood = np.repeat(np.arange(len(lengths)) % 2, lengths).astype(np.float32)
    found = he_events.events_from(likelihood)
    assert all(event.duration_s >= 10 for event in found)
    assert all(b.onset_s - a.end_s > 1 for a, b in pairwise(found))


def test_a_gap_is_never_an_event():
    detector = he_events.build({"width": 2}).eval()
    torch.nn.init.constant_(detector.layers[-1].bias, 50)
    night = breathing(300)
    night.values[1000:2000] = np.nan
    spans = [(event.onset_s, event.end_s) for event in detector.detect(night)]
    assert spans == [(0, 100), (200, 300)]
