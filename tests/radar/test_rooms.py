from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nightwave.errors import InputError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.windows import runs
from nightwave.sleep.room import (
    BedArea,
    LiveBed,
    RoomSummary,
    bed_recording,
    discover_beds,
    heat_map,
    match_bed,
    summarize,
)
from nightwave.sleep.room.discovery import candidates
from nightwave.sleep.room.occupancy import Observations, viterbi
from nightwave_lab.radar.homes import simulate_home
from nightwave_lab.radar.routines import DAY_S

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def square(x, y, half=0.5):
    return BedArea(
        outline_m=[(x + a * half, y + b * half) for a, b in [(-1, -1), (1, -1), (1, 1), (-1, 1)]]
    )


@pytest.fixture(scope="module")
def home():
    return simulate_home(2000, 6, beds=2)


@pytest.fixture(scope="module")
def days(home):
    return home.summaries(5)


@pytest.fixture(scope="module")
def areas(home, days):
    return sorted(discover_beds(days), key=home.bed_under)


@pytest.mark.slow
def test_both_beds_are_found_and_no_seat_is(home, days, areas):
    assert [home.bed_under(area) for area in areas] == [0, 1]
    assert len(candidates(days)) > 2


def test_a_bed_needs_five_of_the_last_seven_days(days):
    nothing = RoomSummary()
    assert len(discover_beds([*days[:2], nothing, nothing, *days[2:]])) == 2
    assert discover_beds(days[:4]) == discover_beds([*days, *[nothing] * 3]) == []
    assert discover_beds([]) == discover_beds([nothing] * 7) == []


def test_a_bed_is_recognised_when_it_is_found_again(home, days, areas):
    again = discover_beds([*days[1:], summarize(home.between(5 * DAY_S, 6 * DAY_S))])
    assert [match_bed(area, areas) for area in again] == list(map(home.bed_under, again))
    assert match_bed(square(9, 9), areas) is match_bed(areas[0], []) is None


def test_ten_minute_summaries_add_up_to_about_the_whole(home):
    start_s = 10 * 3600
    whole = summarize(home.between(start_s, start_s + 7200))
    parts = [summarize(home.between(t, t + 600)) for t in range(start_s, start_s + 7200, 600)]
    stored = [RoomSummary.model_validate_json(part.model_dump_json()) for part in parts]
    added = sum(stored, RoomSummary())

    assert max(len(part.model_dump_json()) for part in parts) < 10_000
    assert np.sum(added.cells, axis=0)[2:] == pytest.approx(
        np.sum(whole.cells, axis=0)[2:], rel=0.2
    )
    assert sum(cell.occupied_s for cell in heat_map(added)) == np.sum(added.cells, axis=0)[2:].sum()


@pytest.mark.slow
def test_two_beds_give_two_streams_with_their_own_stays_and_breathing(home, areas):
    day = home.between(5 * DAY_S, 6 * DAY_S)
    for bed, other, area in zip(home.beds, home.beds[::-1], areas, strict=True):
        found = bed_recording(day, BedArea.model_validate_json(area.model_dump_json()), areas)
        truth = bed.present[-len(day.values) :]
        assert abs(int(found.present.sum()) - truth.sum()) / 120 < 3.15
        assert len(runs(found.present)) == len(runs(truth))
        assert np.isnan(found.values[truth]).mean() < 0.06

        read = truth & found.present & ~found.moving & ~np.isnan(found.values)
        still = read.reshape(-1, 60).mean(axis=1) > 0.9
        minutes = np.nan_to_num(found.values).reshape(-1, 60)[still]
        own, others = (
            [
                abs(np.corrcoef(a, b)[0, 1])
                for a, b in zip(minutes, chest[still], strict=True)
                if b.any()
            ]
            for chest in (b.chest_rad[-len(truth) :].reshape(-1, 60) for b in (bed, other))
        )
        assert np.percentile(own, 10) > 0.95
        assert np.median(others) < 0.5


@pytest.mark.slow
def test_half_an_hour_alone_is_enough(home, areas):
    bed, wrong = home.beds[0], 0
    for start_s in range(5 * DAY_S, 6 * DAY_S, 3600):
        found = bed_recording(home.between(start_s, start_s + 1800), areas[0], areas)
        wrong += np.count_nonzero(found.present != bed.present[2 * start_s :][:3600])
    assert wrong / 120 < 4


@pytest.mark.slow
def test_a_live_bed_follows_an_entry_and_an_exit_without_seeing_the_future():
    home = simulate_home(2001, 1 / 48, stays_s=[[(400, 1200)]])
    area = square(*home.beds[0].centre_m)
    whole, stream = LiveBed(area).push(home.frames), LiveBed(area)
    parts = [stream.push(home.between(*span)) for span in ((0, 600), (600, 630), (630, 1800))]

    assert np.array_equal(np.concatenate([p.values for p in parts]), whole.values, equal_nan=True)
    assert np.count_nonzero(whole.present != home.beds[0].present) / 2 < 90
    assert np.isfinite(whole.values[1000:2200]).mean() > 0.8


def targets(*echoes, rate_hz=10):
    """Targets side by side, two metres in front of the radar."""
    columns = [
        np.column_stack([np.full(len(z), 2), np.full(len(z), 12 * n), z.real, z.imag])
        for n, z in enumerate(echoes)
    ]
    return Frames(Kind.LOCATION, np.stack(columns, axis=1).astype(np.float32), rate_hz)


TIME_S = np.arange(9000) / 10
NOISE = 0.02 * np.random.default_rng(0).normal(size=(9000, 2)) @ [1, 1j]


def chest(per_min, turns=1):
    return np.exp(1j * np.pi * turns * np.sin(2 * np.pi * per_min / 60 * TIME_S)) + NOISE


@pytest.mark.parametrize("swing_rad", [0, 0.1, 0.5, 2])
def test_a_fan_is_nobody_even_on_the_bed(swing_rad):
    frames = targets(np.exp(1j * swing_rad * np.sin(2 * np.pi * 13.7 * TIME_S)) + NOISE)
    assert summarize(frames) == RoomSummary()
    assert not bed_recording(frames, square(0, 2)).present.any()


def test_a_long_apnea_is_not_an_exit():
    echo = np.where((TIME_S > 300) & (TIME_S < 420), 1 + NOISE, chest(15))
    found = bed_recording(targets(echo), square(0, 2))
    assert found.present.all()
    assert found.values[3200:4000].std() < 0.1 * found.values[:2500].std()


def test_two_people_in_one_area_give_nobodys_breathing():
    found = bed_recording(targets(chest(15), chest(11)), square(0.2, 2))
    assert found.present.all()
    assert np.isnan(found.values).all()
    assert "whose breathing" in found.warnings[0]


def test_places_without_echoes_give_presence_but_no_breathing():
    found = bed_recording(targets(np.full(9000, np.nan * 1j)), square(0, 2))
    assert found.present.all()
    assert np.isnan(found.values).all()


def test_other_frames_are_refused():
    with pytest.raises(InputError, match="location frames"):
        summarize(Frames(Kind.IQ, np.zeros((9, 2), np.float32), 10))
    with pytest.raises(InputError, match="one frame a second"):
        summarize(replace(targets(chest(15)), rate_hz=0.2))


@given(
    arrays(
        np.float32,
        st.tuples(st.integers(1, 40), st.integers(1, 10), st.just(4)),
        elements=st.floats(0, 4, width=32) | st.floats(width=32),
    ),
    st.sampled_from([0.995, 1, 2.5, 20]),
)
def test_any_numbers_give_a_summary_and_a_recording(values, rate_hz):
    frames = Frames(Kind.LOCATION, values, rate_hz)
    seconds = sum(cell.occupied_s for cell in heat_map(summarize(frames)))
    assert seconds <= (frames.duration_s + 1) * values.shape[1]
    assert len(bed_recording(frames, square(0, 2)).present) == len(values)


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_the_distance_to_an_outline_is_that_to_a_square(x, y):
    beyond = np.abs([x, y]) - 0.5
    expected = np.hypot(*beyond.clip(0)) + min(beyond.max(), 0)
    assert square(0, 0).distance_m(np.array([[x, y]]))[0] == pytest.approx(expected, abs=1e-9)


@given(st.integers(0, 10**6))
def test_viterbi_finds_the_likeliest_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    transition, emission = rng.normal(size=(2, 2, 2)), rng.normal(size=(2, 2, 16))
    zones, moved = rng.integers(16, size=5), rng.integers(2, size=5)
    paths = np.array(list(np.ndindex(*[2] * 6)))
    scores = transition[moved, paths[:, :-1], paths[:, 1:]] + emission[paths[:, 1:], moved, zones]
    best = paths[scores.sum(axis=1).argmax(), 1:]
    assert viterbi(Observations(zones, moved), transition, emission)[0].tolist() == best.tolist()
