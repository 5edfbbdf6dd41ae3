import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nightwave import wire
from nightwave.signal.frames import Kind
from nightwave.wire.assembly import assemble, overlap_s, usual_layout

START_US = 1_700_000_000_123_456


def block(seq, at_s, values, rate_hz=10, boot=1):
    start_us = START_US + round(at_s * 1e6)
    return wire.Block(boot, seq, start_us, rate_hz, Kind.DISPLACEMENT, np.float32(values))


def laid_out(blocks, n_frames):
    return assemble(blocks, usual_layout(blocks), START_US, n_frames).values


@given(st.floats(1, 500), st.integers(1, 40), st.integers(1, 400), st.randoms())
def test_blocks_in_any_order_give_back_the_samples(rate_hz, size, count, random):
    values = np.arange(count, dtype=np.float32)
    blocks = [
        block(at, at / rate_hz, values[at : at + size], rate_hz) for at in range(0, count, size)
    ]
    random.shuffle(blocks)
    np.testing.assert_array_equal(laid_out(blocks, count), values)


def test_jitter_opens_no_gap_but_a_lost_block_does():
    values = laid_out([block(0, 0, [1] * 10), block(1, 1.12, [2] * 10), block(3, 3, [3] * 10)], 40)
    assert np.flatnonzero(np.isnan(values)).tolist() == list(range(21, 30))


def test_a_block_at_another_rate_keeps_its_place_in_time():
    blocks = [block(0, 0, np.arange(20)), block(1, 2, np.arange(20, 30, 0.5), rate_hz=20)]
    np.testing.assert_allclose(laid_out(blocks, 30), np.arange(30))


def test_of_two_boots_for_one_time_the_later_start_wins_whole():
    early = [block(at, at, [1] * 10) for at in range(4)]
    late = [block(at, at + 1.5, [2] * 10, boot=0) for at in range(2)]
    assert laid_out(early + late, 40).tolist() == [1] * 15 + [2] * 20 + [1] * 5
    assert (overlap_s(early + late), overlap_s(early)) == (2, 0)
