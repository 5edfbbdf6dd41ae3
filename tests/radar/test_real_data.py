"""One real radar clip, and real breathing through a simulated radar."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from nightwave.analysis import analyze
from nightwave.formats import read_recording
from nightwave.formats.radar import read_radar
from nightwave.signal.radar import LiveDemodulator, demodulate
from nightwave_lab.radar.agreement import still_correlation
from nightwave_lab.radar.echoes import Radar, simulate_radar
from tests.command import nightwave

VENDOR_RATE_PER_MIN = 18.4


@pytest.fixture(scope="module")
def clip(reference_data):
    return reference_data / "radar" / "breathing-sitting.h5"


@pytest.mark.slow
def test_the_acconeer_clip_gives_the_vendors_rate(clip):
    report = nightwave("analyze", clip, "--json")
    assert report["breathing_rate_per_min"] == pytest.approx(VENDOR_RATE_PER_MIN, abs=1)


@pytest.mark.parametrize(
    ("times", "points"),
    [
        (slice(600), slice(None)),
        (slice(-600, None), slice(None)),
        (slice(None, None, 2), slice(None)),
        (slice(None), slice(12)),
        (slice(None), slice(9, None)),
        (slice(None), slice(1, None, 2)),
    ],
)
def test_so_does_a_shorter_slower_or_narrower_part_of_it(clip, times, points):
    whole = read_radar(clip)
    rate_hz = whole.rate_hz / (times.step or 1)
    found = demodulate(replace(whole, values=whole.values[times, :, points], rate_hz=rate_hz))
    assert found.present.all()
    assert analyze(found).breathing_rate_per_min == pytest.approx(VENDOR_RATE_PER_MIN, abs=1)


def test_the_live_path_reads_its_first_epoch(clip):
    whole = read_radar(clip)
    found = LiveDemodulator().push(replace(whole, values=whole.values[:600]))
    assert analyze(found).breathing_rate_per_min == pytest.approx(VENDOR_RATE_PER_MIN, abs=1)


def test_the_strong_leakage_in_the_nearest_point_holds_no_breathing(clip):
    whole = read_radar(clip)
    leakage = replace(whole, values=whole.values[:, :, :1])
    assert not demodulate(leakage).present.any()


RADARS = {
    "a01": Radar(24, 10, 1),
    "a02": Radar(60, 20, 4),
    "b01": Radar(24, 10, 1),
    "c01": Radar(60, 20, 4),
    "slp60": Radar(24, 10, 2),
    "sc4001": Radar(60, 10, 2),
}
MISSES = pytest.mark.xfail(reason="its AHI comes out over 10% too low; see docs/accuracy.md")


@cache
def through_a_radar(folder, night):
    """The correlation, the share of false movement, and the reports by radar and by belt."""
    belt = replace(read_recording(folder / "nights" / f"{night}.edf"), signals=())
    scene = simulate_radar(belt, RADARS[night], seed=7)
    found = demodulate(scene.frames)
    moving = np.mean(found.moving & ~scene.moving)
    return still_correlation(scene, found), moving, analyze(found), analyze(belt)


@pytest.mark.slow
@pytest.mark.parametrize("night", RADARS)
def test_real_nights_come_back_from_noisy_iq(reference_data, night):
    correlation, false_movement, by_radar, by_belt = through_a_radar(reference_data, night)
    assert correlation >= 0.95
    assert false_movement < 0.05
    hours = by_belt.duration_s / 3600
    assert len(by_radar.events) == pytest.approx(len(by_belt.events), rel=0.1, abs=2 * hours)


@pytest.mark.slow
@pytest.mark.parametrize(
    "night", [pytest.param(night, marks=MISSES if night == "slp60" else ()) for night in RADARS]
)
def test_so_does_their_ahi(reference_data, night):
    *_, by_radar, by_belt = through_a_radar(reference_data, night)
    assert by_radar.ahi == pytest.approx(by_belt.ahi, rel=0.1, abs=2)
