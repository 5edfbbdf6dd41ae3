from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
import torch

from nightwave.analysis import analyze
from nightwave.analysis.evidence.streams import StreamState, follow_streams
from nightwave.errors import InputError
from nightwave.formats import read_recording
from nightwave.live import WARMUP_S, LiveStager
from nightwave.models.bundle import bundled
from nightwave.signal.features import epoch_features
from nightwave.sleep.hypnogram import Stage
from tests.analysis.signals import (
    NOT_BREATHING,
    agreement,
    breathing,
    night,
    not_breathing,
    overwritten,
    part,
    recording,
    sine,
)


@pytest.fixture(scope="module")
def stager():
    return LiveStager(bundled())


def alone(stager, *pieces):
    bed = stager.new_bed()
    return [epoch for piece in pieces for epoch in stager.advance([(bed, piece)])[0]]


def assert_same(some, others):
    """Batches of other sizes round differently in the last place."""
    for one, other in zip(some, others, strict=True):
        assert (one.stage, one.quality) == (other.stage, other.quality)
        assert one.breathing_rate_per_min == other.breathing_rate_per_min
        assert one.probabilities == pytest.approx(other.probabilities, abs=2e-4)


@pytest.mark.parametrize("rate_hz", [1, 10, 12.3456])
@pytest.mark.slow
def test_half_a_night_is_unchanged_when_the_rest_is_appended(rate_hz):
    source = night(hours=2, rate_hz=rate_hz).recording
    half = analyze(part(source, 0, 3600 + 1 / rate_hz), live=True)
    whole = analyze(overwritten(source, 3600.1, 3700, 1000), live=True)
    assert half.stages == whole.stages[:120]
    assert half.epoch_quality == whole.epoch_quality[:120]
    for early, late in zip(half.stage_probabilities, whole.stage_probabilities, strict=False):
        assert early == pytest.approx(late, abs=2e-4)


def test_one_call_with_many_epochs_equals_many_calls_with_one(stager):
    source = overwritten(part(night().recording, 0, 2400), 1000, 1130, np.nan)
    singly = alone(stager, *(part(source, s, s + 30) for s in range(0, 2400, 30)))
    assert_same(singly, alone(stager, source))
    assert [epoch.stage for epoch in singly] == analyze(source, live=True).stages


def test_beds_in_one_batch_do_not_affect_each_other(stager):
    sources = [
        part(night().recording, 0, 600),
        sine(0),
        not_breathing("missing", 10, 90),
        part(night(hours=2, rate_hz=1).recording, 0, 900),
        sine(30, rate_hz=20),
    ]
    together = stager.advance([(stager.new_bed(), source) for source in sources])
    assert [len(epochs) for epochs in together] == [20, 0, 3, 30, 1]
    for source, epochs in zip(sources, together, strict=True):
        assert_same(epochs, alone(stager, source))
    assert stager.advance([]) == []


def test_a_bed_may_change_its_rate(stager):
    epochs = alone(stager, sine(300, rate_hz=20), sine(60, rate_hz=1), sine(60, rate_hz=12.8))
    assert [epoch.breathing_rate_per_min for epoch in epochs] == pytest.approx([15] * 14, abs=0.3)


def test_part_of_an_epoch_is_refused_and_changes_no_bed(stager):
    source, bed = part(night().recording, 0, 300), stager.new_bed()
    with pytest.raises(InputError, match="whole 30 s epochs"):
        stager.advance([(bed, source), (stager.new_bed(), sine(31))])
    assert_same(stager.advance([(bed, source)])[0], alone(stager, source))


def test_the_caller_may_reuse_its_buffer(stager):
    source, bed = part(night().recording, 0, 600), stager.new_bed()
    buffer, epochs = np.empty(300, np.float32), []
    for values in source.values.reshape(-1, 300):
        buffer[:] = values
        epochs += stager.advance([(bed, recording(buffer, 10))])[0]
    assert_same(epochs, alone(stager, source))


@pytest.mark.parametrize("kind", NOT_BREATHING)
@pytest.mark.slow
def test_what_is_not_breathing_is_not_scored(stager, kind):
    epochs = alone(stager, not_breathing(kind, 5, 3600))
    assert {(e.stage, e.probabilities, e.breathing_rate_per_min, e.quality) for e in epochs} == {
        (Stage.UNSCORED, None, None, 0)
    }


def test_noise_after_breathing_is_soon_unscored(stager):
    epochs = alone(stager, sine(600), not_breathing("white", 10, 1800))
    assert {epoch.stage for epoch in epochs[34:]} == {Stage.UNSCORED}


def test_a_new_night_starts_after_a_long_absence(stager):
    source = part(night().recording, 0, 1800)
    away = replace(sine(2400), present=np.zeros(24000, bool))
    assert_same(alone(stager, breathing(1800), away, source)[140:], alone(stager, source))


def test_replaying_the_warm_up_nearly_restores_a_real_night(stager, reference_data):
    source = read_recording(reference_data / "nights" / "sc4001.edf")
    restarted = alone(stager, part(source, 4 * 3600 - WARMUP_S, source.duration_s))[-280:]
    stages = [[e.stage for e in epochs] for epochs in (restarted, alone(stager, source)[-280:])]
    assert agreement(*stages) > 0.9


def test_stepping_gives_what_the_network_was_trained_to_give():
    source, network = part(night().recording, 1800, 5400), deepcopy(bundled().networks["live"])
    network.own_pace = False
    source = replace(source, values=np.concatenate([sine(120).values, source.values]))
    latest = follow_streams([(StreamState(), source)])
    assert latest.usable[0]
    with torch.no_grad():
        features = torch.from_numpy(epoch_features(latest.windows))
        trained = network(features[None], torch.from_numpy(latest.usable)[None])[0].softmax(-1)
    (stepped,) = network.advance([(network.new_state(), source)])
    assert stepped == pytest.approx(trained.numpy(), abs=1e-4)
