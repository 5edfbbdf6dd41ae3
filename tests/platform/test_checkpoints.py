"""Live staging across a restart, with as little replay as each bed of a large fleet gets."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from nightwave.formats import read_recording
from nightwave.models.bundle import build_network, bundled
from nightwave.models.card import Part
from nightwave.signal.frames import Kind
from nightwave_api.patients.erasure import erase_patient
from nightwave_migrations import migrate
from nightwave_platform.store.tables import LiveCheckpoint, LiveEpochRow, Patient, Stream
from nightwave_realtime.checkpoint import Checkpoints
from nightwave_realtime.ward import Ward
from tests.platform.bedside import Bed, stage_all
from tests.platform.support import EVENING, blocks_of, sleeping, steady


@pytest.fixture
def engine(empty_database, monkeypatch):
    monkeypatch.setattr("nightwave_realtime.ward._WARMUP_BUDGET_EPOCHS", 0)
    migrate(empty_database[1])
    return empty_database[1]


def restarted(engine, signals, at_epoch, meanwhile=lambda db: None, bundle=None):
    """Beds that send these signals, staged without a break and with one; each gives a pair."""
    bundle, beds = bundle or bundled(), []
    for stops in ([None], [at_epoch - 4, at_epoch, None]):
        beds.append(own := [Bed(engine) for _ in signals])
        ward = Ward(engine, bundle)
        for stop in stops:
            for bed, blocks in zip(own, signals, strict=True):
                bed.receive(blocks[:stop])
            stage_all(ward)
            if stop == at_epoch:
                with Session(engine) as db, db.begin():
                    meanwhile(db)
                ward = Ward(engine, bundle)
    return list(zip(*beds, strict=True))


def agreement(pair, from_epoch):
    whole, broken = (bed.live(LiveEpochRow.stage) for bed in pair)
    assert len(whole) == len(broken) > from_epoch
    return np.mean(np.equal(whole, broken)[from_epoch:])


def largest_difference(pair):
    whole, broken = (
        np.array([each or [0] * 4 for each in bed.live(LiveEpochRow.probabilities)]) for bed in pair
    )
    return abs(whole - broken).max()


def test_real_nights_go_on_exactly_where_a_replay_alone_goes_astray(engine, reference_data):
    nights = [read_recording(path) for path in sorted(reference_data.glob("nights/*.edf"))]
    signals = [blocks_of(n.values, EVENING, block_s=30, rate_hz=n.rate_hz)[:364] for n in nights]
    for pair in restarted(engine, signals, 244):
        assert agreement(pair, 244) == 1
        assert pair[0].live(LiveEpochRow.trace) == pair[1].live(LiveEpochRow.trace)
    without = restarted(engine, signals[-2:], 244, lambda db: db.query(LiveCheckpoint).delete())
    assert min(agreement(pair, 244) for pair in without) < 0.9


def test_raw_radar_goes_on_with_its_demodulator_rebuilt(engine):
    echo = np.exp(1j * sleeping(180) / np.std(sleeping(180)))
    noise = np.random.default_rng(0).normal(0, 0.02, (len(echo), 2))
    iq = (np.column_stack([echo.real + 3, echo.imag - 2]) + noise).astype(np.float32)
    (pair,) = restarted(engine, [blocks_of(iq, EVENING, block_s=30, kind=Kind.IQ)], 244)
    assert agreement(pair, 244) >= 0.98


def test_another_architecture_has_checkpoints_too(engine):
    part = Part(architecture="ressleepnet_causal", config={"context_min": 1})
    bundle = replace(bundled(), networks={"live": build_network(part).eval()})
    blocks = blocks_of(steady(8), EVENING, block_s=30)
    (pair,) = restarted(engine, [blocks], 14, bundle=bundle)
    assert largest_difference(pair) <= 0.002
    assert pair[0].live(LiveEpochRow.trace) == pair[1].live(LiveEpochRow.trace)


@pytest.mark.parametrize(
    "spoil",
    [
        update(LiveCheckpoint).values(data=b"damaged"),
        update(LiveCheckpoint).values(model="another"),
        update(LiveCheckpoint).values(at_us=LiveCheckpoint.at_us - 7_000_000),
        update(Stream).values(rewinds=1),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_not_used_and_no_epoch_is_lost(engine, spoil):
    blocks = blocks_of(sleeping(60), EVENING, block_s=30)
    (pair,) = restarted(engine, [blocks], 104, lambda db: db.execute(spoil))
    assert len(pair[1].live(LiveEpochRow.stage)) == 120
    assert largest_difference(pair) > 0.01


def test_a_model_with_other_weights_does_not_take_the_checkpoints():
    other = copy.deepcopy(bundled())
    other.live.head[0].bias.data += 0.01
    models = [Checkpoints(each).model for each in (bundled(), copy.deepcopy(bundled()), other)]
    assert models[0] == models[1] != models[2]


def test_a_checkpoint_is_erased_with_its_patient(engine):
    bed = Bed(engine)
    bed.receive(blocks_of(steady(2), EVENING))
    stage_all(Ward(engine, bundled()))
    with Session(engine) as db:
        kept = select(func.count()).select_from(LiveCheckpoint)
        assert db.scalar(kept) == 1
        erase_patient(db, db.get_one(Patient, bed.patient_id))
        assert db.scalar(kept) == 0
