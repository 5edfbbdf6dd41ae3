"""Several kinds of signal from one bed, from a recording to blocks and back."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest

from nightwave import wire
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Recording, Signal, SignalKind
from nightwave.wire.assembly import assemble_signals, overlap_s, runs, usual_layout
from nightwave.wire.cutting import as_tracks, cut, cut_tracks

START_US = 1_700_000_000_000_000
HOUR_US = 3600 * 10**6


def study():
    rng = np.random.default_rng(0)
    signals = [
        Signal(SignalKind.CHEST, np.float32(rng.normal(size=6000)), 10, "Thor"),
        Signal(SignalKind.ABDOMEN, np.float32(rng.normal(size=6000)), 10, "Abdo"),
        Signal(SignalKind.AIRFLOW, np.float32(rng.normal(size=15_000)), 25, "Flow"),
        Signal(SignalKind.SPO2, np.float32(rng.integers(80, 99, 140)), 0.25, "Sat", onset_s=40),
        Signal(SignalKind.PULSE, np.float32(rng.integers(50, 90, 600)), 1, "HR"),
        Signal(SignalKind.POSITION, np.float32(rng.integers(1, 6, 10)), 1 / 60, "Pos"),
    ]
    return Recording(signals[0].values, 10, signals=tuple(signals))


def study_blocks():
    return list(cut_tracks(as_tracks(study()), 1, START_US, 5, last=True))


def test_every_signal_comes_back_exactly_at_its_own_rate_and_onset():
    blocks = [wire.decode(wire.encode(block, "float32")) for block in study_blocks()]
    random.Random(0).shuffle(blocks)
    signals = assemble_signals(blocks, START_US, START_US + HOUR_US)
    for sent, got in zip(study().signals, signals, strict=True):
        assert (got.kind, got.rate_hz, got.onset_s) == (sent.kind, sent.rate_hz, sent.onset_s)
        np.testing.assert_array_equal(got.values, sent.values)
    assert overlap_s(blocks) == 0


def test_blocks_are_numbered_in_the_order_in_which_they_end():
    blocks = study_blocks()
    assert [block.seq for block in blocks] == list(range(len(blocks)))
    assert sorted(blocks, key=lambda block: block.end_us) == blocks
    assert [block for block in blocks if block.last] == blocks[-1:]


def test_a_span_cuts_each_signal_on_its_own_grid():
    signals = assemble_signals(study_blocks(), START_US + 101 * 10**6, START_US + 200 * 10**6)
    spo2 = next(signal for signal in signals if signal.kind is SignalKind.SPO2)
    assert spo2.onset_s == 3
    np.testing.assert_array_equal(spo2.values, study().signals[3].values[16:40])


def test_oximetry_never_stands_for_breathing_and_the_chest_is_chosen_steadily():
    blocks = study_blocks()
    slow = [block for block in blocks if not block.kind.shows_breathing]
    flow = [block for block in blocks if block.kind is Kind.AIRFLOW]
    chest = [block for block in blocks if block.kind is Kind.CHEST]
    assert usual_layout(slow + flow[:1]).kind is Kind.AIRFLOW
    assert usual_layout(slow + flow + chest[1:]).kind is Kind.CHEST
    assert usual_layout(slow + flow + chest[:20]).kind is Kind.AIRFLOW


def test_a_saturation_is_not_rounded_by_the_default_precision():
    block = wire.Block(1, 0, START_US, 1, Kind.SPO2, np.float32([97, 90, 66]))
    assert wire.decode(wire.encode(block)).values.tolist() == [97, 90, 66]


def test_only_slow_kinds_may_be_slow_and_unknown_positions_are_missing():
    message = {"v": 1, "boot": 1, "seq": 0, "start": 1.7e9, "rate_hz": 0.1, "values": [1, 0, 9]}
    block = wire.decode(json.dumps(message | {"kind": "position"}).encode())
    (position,) = assemble_signals([block], START_US, START_US + HOUR_US)
    np.testing.assert_array_equal(position.values, [1, np.nan, np.nan])
    with pytest.raises(wire.WireError, match="rate_hz must be from 1 to"):
        wire.decode(json.dumps(message | {"kind": "chest"}).encode())


@pytest.mark.slow
def test_two_fast_blocks_far_apart_are_averaged_down_and_keep_their_wave():
    time_s = np.arange(8000) / 1000
    wave = np.float32(np.sin(time_s) + np.sin(2 * np.pi * 400 * time_s))
    first = wire.Block(1, 0, START_US, 1000, Kind.DISPLACEMENT, wave)
    blocks = [first, replace(first, seq=1, start_us=START_US + 13 * HOUR_US)]
    (signal,) = assemble_signals(blocks, START_US, START_US + 14 * HOUR_US)
    assert len(signal.values) <= 2**21
    assert signal.duration_s == 13 * 3600 + 8
    count = round(8 * signal.rate_hz)
    slow_part = np.sin(np.arange(count) / signal.rate_hz)
    np.testing.assert_allclose(signal.values[-count:], slow_part, atol=0.1)
    assert runs(blocks) == [blocks[:1], blocks[1:]]


def test_a_span_between_two_slow_readings_has_no_signal():
    slow = Frames(Kind.SPO2, np.full(5, 95, np.float32), 1 / 60)
    blocks = list(cut(slow, 1, START_US, 5, last=False))
    assert assemble_signals(blocks, START_US + 70 * 10**6, START_US + 110 * 10**6) == []
