import math
import struct

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from nightwave_node._drivers import DRIVERS
from tests.node.radars import bha1, bha1_wave, bha2, bha2_wave, ti, ti_wave

# A frame of each radar that carries `value`, and the radar's marker.
WAVES = {
    "mr60bha2": (bha2_wave, b"\x01"),
    "mr60bha1": (lambda value: bha1_wave(*[value] * 5), b"SY"),
    "iwr6843": (ti_wave, ti()[:8]),
}
each_radar = pytest.mark.parametrize("radar", WAVES)


def test_mr60bha2_gives_the_breath_phase_of_a_frame_spelled_out():
    frame = bytes.fromhex("01 8000 000c 0a13 6b  0000803f 000000c0 00000000 80")
    assert DRIVERS["ld6002"]().feed(frame) == [-2.0]


def test_mr60bha1_centres_the_wave_of_a_frame_spelled_out():
    frame = bytes.fromhex("5359 8105 0005 00 7f 80 81 ff b6 5443")
    assert DRIVERS["r60abd1"]().feed(frame) == [-128, -1, 0, 1, 127]
    assert DRIVERS["r60abd1"].query == bha1(0x80, 0x81, b"\x0f")


def test_iwr6843_gives_the_unwrapped_phase_without_a_damaged_one():
    stream = b"".join(map(ti_wave, [1, 2, 3, 1e20, 5, math.nan, 6, 7]))
    assert DRIVERS["iwr6843"]().feed(stream) == [2, 3, 5, 6, 6]


def breathing_through_bins(damage=None):
    """How far the driver's wave strays when the bin, and the phase's level, change every 6.4 s."""
    chest = 5 * np.sin(2 * np.pi * 0.25 * np.arange(1200) / 20)
    bins = 10 + np.arange(1200) // 128 % 3
    phases = chest + np.random.default_rng(0).uniform(-3, 3, 10).repeat(128)[:1200]
    if damage:
        damage(bins, phases)
    stream = b"".join(ti_wave(phase, 0, each) for phase, each in zip(phases, bins, strict=True))
    return np.ptp(DRIVERS["iwr6843"]().feed(stream) - chest[1:-1])


def test_iwr6843_has_no_step_where_its_range_bin_changes():
    # One percent of a breath's depth.
    assert breathing_through_bins() < 0.1


@pytest.mark.parametrize("frame", range(123, 134))
def test_iwr6843_joins_its_bins_despite_a_damaged_phase_or_bin(frame):
    # A lost frame costs up to one frame's movement, 0.4, each way.
    assert breathing_through_bins(lambda _, phases: phases.put(frame, 1e20)) < 1
    assert breathing_through_bins(lambda bins, _: bins.put(frame, 999)) < 1


def test_iwr6843_names_the_firmware_it_cannot_read(caplog):
    assert DRIVERS["iwr6843"]().feed(ti((1040, bytes(136))) * 3) == []
    assert caplog.text.count("people-tracking") == 1


@pytest.mark.parametrize(
    ("radar", "absent", "present"),
    [
        ("mr60bha2", bha2(0x0F09, bytes(4)), bha2(0x0F09, b"\x01\x00")),
        ("mr60bha1", bha1(0x80, 0x01, b"\x00"), bha1(0x80, 0x81, b"\x01")),
    ],
)
def test_the_presence_flag_stands_beside_the_wave_until_it_changes(radar, absent, present):
    driver, wave = DRIVERS[radar](), WAVES[radar][0](7)
    heard = [driver.hear(data) for data in (wave, absent, wave, b"", present + wave, wave)]
    assert [each.present for each in heard] == [None, False, False, None, True, True]
    assert [set(each.samples) for each in heard] == [{7}, set(), {7}, set(), {7}, {7}]


@pytest.mark.parametrize(
    ("radar", "other"),
    [
        ("mr60bha2", bha2(0x0A14, struct.pack("<f", 0)) + bha2(0x0100, b"breath rate = 0 \0")),
        ("mr60bha1", bha1(0x81, 0x02, b"\x00") + bha1(0x85, 0x05, bytes(5))),
        ("iwr6843", ti((2, bytes(64))) + ti((6, bytes(24)))),
    ],
)
def test_other_frames_and_a_breathing_rate_of_zero_change_nothing(radar, other):
    driver = DRIVERS[radar]()
    assert set(driver.feed((WAVES[radar][0](7) + other) * 4)) == {7}
    assert driver.errors == 0


@each_radar
@given(data=st.data())
def test_how_the_bytes_are_split_does_not_matter(radar, data):
    wave, marker = WAVES[radar]
    parts = st.integers(-100, 100).map(wave) | st.binary(max_size=30) | st.just(marker)
    stream = b"".join(data.draw(st.lists(parts, max_size=15)))
    size = data.draw(st.integers(1, 50))
    whole, split = DRIVERS[radar](), DRIVERS[radar]()
    samples = [s for i in range(0, len(stream), size) for s in split.feed(stream[i : i + size])]
    np.testing.assert_array_equal(samples, whole.feed(stream))
    assert split.errors == whole.errors


def begins_a_valid_frame(noise, after):
    """The MR60BHA2's checks are one byte each, so one cut frame in 256 passes them by chance."""
    stream = np.frombuffer(noise + after, np.uint8)
    for at in np.flatnonzero(stream[: len(noise)] == 1):
        size = int.from_bytes(stream[at + 3 : at + 5].tobytes())
        header, body = stream[at : at + 8], stream[at + 8 : at + 9 + size]
        if all(
            np.bitwise_xor.reduce(part) == 0xFF for part in ([header, body] if size else [header])
        ):
            return True
    return False


@each_radar
@given(data=st.data())
def test_every_frame_after_noise_is_read(radar, data):
    wave, marker = WAVES[radar]
    cut = st.integers(1, len(wave(0)) // 2).map(lambda size: wave(0)[:size])
    false_start = st.binary(max_size=40).map(lambda rest: marker + rest)
    noise = b"".join(data.draw(st.lists(st.binary() | cut | false_start, max_size=5)))
    before, after = b"".join(map(wave, range(3))), b"".join(map(wave, range(3, 100)))
    assume(radar != "mr60bha2" or not begins_a_valid_frame(noise, after))
    driver = DRIVERS[radar]()
    assert driver.feed(before + noise + after) == DRIVERS[radar]().feed(before + after)
    assert driver.errors == bool(noise)


def test_noise_that_passes_both_checks_swallows_no_frame():
    noise, frame = b"\x01\x00\x00\x00\n\x08|\x80\x04HL", WAVES["mr60bha2"][0](7)
    assert DRIVERS["mr60bha2"]().feed(frame + noise + frame * 2) == [7] * 3


@each_radar
def test_no_flipped_bit_gives_a_wrong_sample_or_costs_a_second_frame(radar):
    frame = WAVES[radar][0](7)
    per_frame = 5 if radar == "mr60bha1" else 1
    clean = len(DRIVERS[radar]().feed(frame * 74))
    for bit in range(8 * min(len(frame), 72)):
        damaged = bytearray(frame)
        damaged[bit // 8] ^= 1 << bit % 8
        samples = DRIVERS[radar]().feed(frame * 3 + damaged + frame * 70)
        assert set(samples) == {7}
        assert len(samples) >= clean - per_frame


@each_radar
def test_endless_noise_is_not_kept(radar):
    driver, rng = DRIVERS[radar](), np.random.default_rng(0)
    for _ in range(200):
        assert driver.feed(WAVES[radar][1] + rng.bytes(1000)) == []
    assert len(driver._buffer) < 20_000
