"""Every damaged night as a file, through tiles and staged live, on a database of its own."""

from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy.orm import Session

from nightwave import read_recording
from nightwave.analysis.evidence import judge
from nightwave.clock import EPOCH_US, to_us
from nightwave.models.bundle import bundled
from nightwave.sleep.periods import Period
from nightwave.wire.cutting import as_tracks, cut_tracks
from nightwave_inference.detection import detect_nights
from nightwave_migrations import migrate
from nightwave_platform.settings import Settings
from nightwave_platform.store.signal.tiles import bed_evidence
from nightwave_platform.store.tables import LiveEpochRow
from nightwave_realtime.ward import Ward
from tests.analysis import damage
from tests.analysis.radars import chance_drops, flagged, noise, radar_wave, with_drops
from tests.analysis.signals import real
from tests.platform.bedside import Bed, stage_all
from tests.platform.support import EVENING

# On the tiles' own grid of epochs, so that they can be compared one by one.
START = EVENING.replace(second=0)
FILES = """
    a01_3s_lost_each_minute.csv.gz a01_dropouts_3s_10pct.csv.gz a01_dropouts_5s_2pct.csv.gz
    slp60_dropouts_3s_10pct.csv.gz slp60_3s_lost_each_minute.csv.gz
    fan_sine_18.edf fan_oscillating_12s.edf ventilator_test_lung.edf hum_aliased_unplugged.edf
    slp60_then_4h_hum.edf a01_8h_hum_before_and_after.edf
    slp60_hum_over_breathing.edf a01_hum_over_breathing.edf
    cpap_4h_flow_held.edf c01_sensor_freezes.csv.gz sc4001_lost_written_as_0.csv.gz
    slp60_lost_as_zero.csv.gz slp60_lost_as_9999.csv.gz
    a01_belts_opposite.edf a01_h4to8_belts_opposite.edf b01_abd_flips_halfway.edf
    a02_chest_off_quiet.edf c01_abd_off_noisy.edf
    a01_belts_off_airflow_stays.edf b01_belts_off_airflow_stays.edf sc4001_in_24h.edf
""".split()  # noqa: SIM905


def from_file(name):
    return lambda folder: read_recording(folder / "cases" / name)


def harmed(harm):
    def make(folder):
        whole = real(folder, "slp60")
        values = whole.values.copy()
        harm(values, whole.rate_hz, np.random.default_rng(damage.KINDS.index(harm)))
        return replace(whole, values=values, signals=(), belts={})

    return make


def stuck_and_dropping(folder):
    day = flagged(20, noise(90), radar_wave(folder, "sc4001"), 20)
    return with_drops(day, chance_drops(day.duration_s))


CASES = {
    **{name: from_file(name) for name in FILES},
    **{harm.__name__: harmed(harm) for harm in damage.KINDS},
    "stuck_and_dropping": stuck_and_dropping,
}
# A file can look ahead. Live staging waits for a sure rhythm, at the start and after a loss, and
# for a tone to have lasted. These nights keep it waiting for a larger share of their epochs.
LIVE_LAGS = {
    "slp60_lost_as_zero.csv.gz": 0.1,
    "interpolated_holes": 0.1,
    "freezes": 0.12,
    "hum_over_breathing": 0.12,
}


@pytest.fixture(scope="module")
def beds(request, reference_data, new_database):
    """Each chosen case's recording and bed, staged live in one ward, which is much quicker."""
    chosen = [each for each in request.session.items if each.module is request.module]
    with new_database() as (_, engine):
        migrate(engine)
        beds = {}
        for name in (each.callspec.params["name"] for each in chosen):
            recording, bed = beds[name] = CASES[name](reference_data), Bed(engine)
            bed.receive(cut_tracks(as_tracks(recording), 1, to_us(START), 300, last=False))
        stage_all(Ward(engine, bundled()))
        yield beds


def in_tiles(bed, count):
    settings = Settings.model_construct()
    with Session(bed.engine, expire_on_commit=False) as db:
        detect_nights(db, settings, str(bed.stream_id))
        evidence = bed_evidence(db, bed.stream_id, Period(START, START.replace(year=2026)))
    masks = np.zeros((3, count), bool)
    for mask, periods in zip(masks, evidence, strict=False):
        for period in periods:
            mask[slice(*((to_us(at) - to_us(START)) // EPOCH_US for at in period))] = True
    return masks


@pytest.mark.parametrize("name", CASES)
def test_a_file_its_tiles_and_its_live_epochs_agree(beds, name):
    recording, bed = beds[name]
    judged = judge(recording)
    tiles = in_tiles(bed, len(judged.main.states))
    live = np.array(bed.live(LiveEpochRow.evidence))
    assert len(live) == len(judged.main.states)
    assert np.mean((tiles != np.array(judged.bed)).any(axis=0)) < 0.02
    assert np.mean(live != np.array(judged.main.states)) < LIVE_LAGS.get(name, 0.07)
