from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import fft

from nightwave.errors import InputError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.radar import LiveDemodulator, demodulate
from nightwave.signal.radar._arcs import fit_arcs
from nightwave.signal.recording import Sensor
from nightwave_lab.radar.agreement import still_correlation
from nightwave_lab.radar.echoes import Radar, simulate_radar
from tests.radar.scenes import breaths, during

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHORT_ARC = Radar(24, 10, 1, movements_per_hour=0)
SEVERAL_TURNS = Radar(60, 20, 8, movements_per_hour=0)
SLOW = Radar(24, 1, 1.5, movements_per_hour=0)


def live(frames):
    return LiveDemodulator().push(frames)


both_paths = pytest.mark.parametrize("read", [demodulate, live])


@both_paths
@pytest.mark.parametrize(
    ("radar", "kind"),
    [
        (SHORT_ARC, Kind.IQ),
        (SEVERAL_TURNS, Kind.IQ),
        (SLOW, Kind.IQ),
        (Radar(60, 50, noise=0.1), Kind.IQ),
        (Radar(24, 10, 2, gain_imbalance=0.2, phase_imbalance_deg=15), Kind.IQ),
        (Radar(24, 10, 1.5), Kind.IQ_BINS),
        (Radar(60, 10, 3), Kind.FMCW),
    ],
)
@pytest.mark.slow
def test_the_chest_is_followed_through_movements(read, radar, kind):
    scene = simulate_radar(breaths(10), replace(radar, movements_per_hour=24), kind=kind, seed=1)
    found = read(scene.frames)

    assert (found.sensor, found.rate_hz) == (Sensor.RADAR, radar.rate_hz)
    assert found.values.shape == found.present.shape == found.moving.shape == scene.moving.shape
    assert still_correlation(scene, found) > 0.95
    assert found.present.mean() > 0.9
    assert found.moving[scene.moving].mean() > 0.6
    assert found.moving[~scene.moving].mean() < 0.1


@both_paths
@pytest.mark.parametrize("radar", [SHORT_ARC, SEVERAL_TURNS, SLOW])
def test_depth_survives_and_a_long_pause_is_not_an_empty_bed(read, radar):
    night = breaths(10, depths=[(120, 180, 0.5), (300, 420, 0)])
    found = read(simulate_radar(night, radar).frames)

    def depth(start_s, end_s):
        return during(found.values, radar.rate_hz, start_s, end_s).std()

    assert depth(130, 175) / depth(60, 115) == pytest.approx(0.5, abs=0.07)
    assert depth(320, 410) / depth(60, 115) < 0.15
    assert depth(440, 590) / depth(60, 115) == pytest.approx(1, abs=0.15)
    assert found.present.all()


def test_depth_is_in_radians_whatever_the_strength_of_the_echo():
    frames = simulate_radar(breaths(3), SEVERAL_TURNS).frames
    found = demodulate(replace(frames, values=frames.values * 1e-4))
    assert 2 * np.sqrt(2) * found.values.std() == pytest.approx(4 * np.pi * 8 / 5.0, rel=0.03)


def test_steps_of_over_half_a_turn_are_unwrapped():
    scene = simulate_radar(breaths(3), Radar(60, 5, 9.5, movements_per_hour=0))
    assert np.abs(np.diff(scene.chest_mm)).max() > 5.0 / 4
    found = demodulate(scene.frames)
    assert still_correlation(scene, found) > 0.99
    assert "frame rate is too low" in found.warnings[0]


def test_heavy_noise_hides_some_movements_but_not_the_breathing():
    scene = simulate_radar(breaths(10), Radar(60, 50, noise=0.25, movements_per_hour=24), seed=1)
    found = demodulate(scene.frames)
    assert still_correlation(scene, found) > 0.95
    assert found.present.all()
    assert not found.warnings


@pytest.mark.parametrize(("read", "late_s"), [(demodulate, 15), (live, 50)])
@pytest.mark.parametrize(
    ("radar", "kind"), [(SHORT_ARC, Kind.IQ), (SEVERAL_TURNS, Kind.IQ), (SHORT_ARC, Kind.FMCW)]
)
@pytest.mark.slow
def test_an_empty_bed_is_not_an_apnea(read, late_s, radar, kind):
    scene = simulate_radar(breaths(15), radar, kind=kind, empty_s=((0, 240), (480, 720)))
    wrong = read(scene.frames).present != scene.present
    assert wrong.sum() / radar.rate_hz < 3 * late_s


def empty_room(name, rate_hz):
    rng = np.random.default_rng(0)
    time_s = np.arange(1800 * rate_hz)[:, None] / rate_hz
    noise = rng.normal(size=(len(time_s), 2))
    return {
        "noise": noise @ [[1, 0.4], [0, 1.3]],
        "wandering offset": noise.cumsum(axis=0),
        "warming up": np.sin(time_s / [200, 900]) + 0.001 * noise,
        "flicker noise": fft.idct(noise / np.sqrt(1 + time_s * rate_hz), axis=0),
        "last digit": np.round(0.3 * noise + time_s / 900),
        "dead": np.zeros_like(noise),
        "doors slamming": noise * (1 + 30 * (time_s % 100 < 5)),
    }[name]


@pytest.mark.parametrize("rate_hz", [1, 20])
@pytest.mark.parametrize(
    "name",
    [
        "noise",
        "wandering offset",
        "warming up",
        "flicker noise",
        "last digit",
        "dead",
        "doors slamming",
    ],
)
@pytest.mark.slow
def test_nobody_is_found_in_half_an_hour_of_an_empty_room(name, rate_hz):
    values = (empty_room(name, rate_hz) + 5).astype(np.float32)
    assert not demodulate(Frames(Kind.IQ, values, rate_hz)).present.any()


@both_paths
@pytest.mark.parametrize("rate_hz", [10, 50])
def test_gaps_stay_gaps_and_spoil_nothing_else(read, rate_hz):
    scene = simulate_radar(breaths(6), replace(SHORT_ARC, rate_hz=rate_hz))
    missing = np.random.default_rng(0).random(len(scene.moving)) < 0.01
    during(missing, rate_hz, 100, 170)[:] = True
    scene.frames.values[missing, 0] = np.nan
    found = read(scene.frames)

    assert np.array_equal(np.isnan(found.values), missing)
    assert abs(np.corrcoef(found.values[~missing], scene.chest_mm[~missing])[0, 1]) > 0.95
    assert not found.moving.any()


def test_live_results_depend_neither_on_the_future_nor_on_how_epochs_arrive():
    frames = simulate_radar(breaths(5), Radar(movements_per_hour=60)).frames
    whole, stream = live(frames), LiveDemodulator()
    parts = [stream.push(replace(frames, values=v)) for v in np.split(frames.values, [600, 2400])]
    for name in ("values", "present", "moving"):
        assert np.array_equal(
            np.concatenate([getattr(p, name) for p in parts]), getattr(whole, name)
        )


def test_a_live_radar_may_be_set_up_anew():
    stream = LiveDemodulator()
    for radar, kind in ((SHORT_ARC, Kind.IQ), (SHORT_ARC, Kind.FMCW), (SEVERAL_TURNS, Kind.FMCW)):
        scene = simulate_radar(breaths(1), radar, kind=kind)
        assert still_correlation(scene, stream.push(scene.frames)) > 0.95


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        (Frames(Kind.AIRFLOW, np.zeros(99, np.float32), 10), "not airflow"),
        (Frames(Kind.IQ, np.zeros((99, 2), np.float32), 0.5), "at least 1 frame a second"),
        (Frames(Kind.FMCW, np.zeros((99, 1, 2), np.float32), 10), "at least 4 samples"),
    ],
)
@both_paths
def test_frames_that_cannot_be_demodulated_are_refused(read, frames, cause):
    with pytest.raises(InputError, match=cause):
        read(frames)


@both_paths
@given(
    arrays(np.float32, st.tuples(st.integers(1, 80), st.just(1), st.integers(1, 3), st.just(2))),
    st.sampled_from([1, 2.5, 10, 45]),
)
def test_any_numbers_give_a_recording_with_exactly_their_gaps(read, values, rate_hz):
    found = read(Frames(Kind.IQ_BINS, values, rate_hz))
    assert np.array_equal(np.isfinite(found.values), np.isfinite(values).all(axis=(1, 2, 3)))


@given(st.complex_numbers(max_magnitude=100), st.floats(0.1, 100), st.floats(0.3, 20))
def test_the_circle_fit_finds_the_centre_of_any_arc(centre, radius, arc_rad):
    arcs = fit_arcs(centre + radius * np.exp(1j * np.linspace(1, 1 + arc_rad, 50))[:, None])
    assert abs(arcs.centre[0] - centre) < 1e-4 * radius
    assert arcs.radius[0] == pytest.approx(radius, rel=1e-4)
