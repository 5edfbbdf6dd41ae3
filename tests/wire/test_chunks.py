import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave import wire
from nightwave.errors import NightwaveError
from nightwave.signal.frames import Frames, Kind
from nightwave.wire.assembly import assemble, usual_layout
from nightwave.wire.binary import redated
from nightwave.wire.cutting import cut
from nightwave_platform.store.signal.chunk_format import Stored, decoded, pack_chunk, unpack_chunk
from tests.wire.test_block import blocks

START_US = 10**15
times_us = st.integers(0, 8 * 10**15)
messages = st.builds(wire.encode, blocks(), st.sampled_from(["int16", "float32"]))


def stored(sent, precision="int16"):
    return [Stored(b.start_us, b.end_us, b.end_us, wire.encode(b, precision)) for b in sent]


def breathing(seconds, rate_hz):
    rng = np.random.default_rng(0)
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    values = np.sin(1.6 * time_s) + 0.02 * rng.standard_normal(len(time_s))
    frames = Frames(Kind.DISPLACEMENT, values.astype(np.float32), rate_hz)
    return list(cut(frames, 1, START_US, round(5 * rate_hz), last=True))


@given(st.lists(messages, min_size=1, max_size=3), st.data())
def test_a_chunk_gives_back_its_blocks(some, data):
    rows = st.builds(Stored, times_us, times_us, times_us, st.sampled_from(some))
    kept = data.draw(st.lists(rows, min_size=1, max_size=6))
    assert unpack_chunk(pack_chunk(kept)) == kept
    from_us, to_us = data.draw(times_us), data.draw(times_us)
    within = [row for row in kept if row.start_us < to_us and row.end_us > from_us]
    assert unpack_chunk(pack_chunk(kept), from_us, to_us) == within


def test_messages_of_one_length_may_differ_in_precision():
    (block,) = breathing(4, 2)
    kept = stored([block]) + stored([block], "float32")
    assert len(kept[0].message) == len(kept[1].message)
    for order in (kept, kept[::-1]):
        assert unpack_chunk(pack_chunk(order)) == order


def test_a_chunk_of_version_1_opens():
    chunk = bytes.fromhex(
        "01789c6362008286634bea7a99191c9cf8413c0687435751f89e687c270608f8f21f02fcc219199818d819d000"
        "d45428706082320e3024301830fcb083f05eecff5fcfd8003281016e02234c0bd45e74138046db03cdd90f0025"
        "3c24c4"
    )
    kept = unpack_chunk(chunk)
    assert [row[:3] for row in kept] == [
        (START_US + n * 10**6, START_US + (n + 1) * 10**6, START_US + (n + 1) * 10**6 + 9)
        for n in range(2)
    ]
    assert [block.values.tolist() for block in decoded(kept)] == [[0, -1.5], [1, -1.5]]


def test_a_chunk_of_a_later_version_is_refused():
    with pytest.raises(NightwaveError, match="format 3 needs a newer"):
        unpack_chunk(b"\x03" + pack_chunk(stored(breathing(5, 2)))[1:])


@pytest.mark.parametrize("rate_hz", [10, 20])
def test_breathing_takes_little_more_than_two_bytes_a_sample(rate_hz):
    assert len(pack_chunk(stored(breathing(3600, rate_hz)))) < 2.4 * 3600 * rate_hz


@given(st.sampled_from([2, 10, 12.5, 7.3]), st.data())
def test_joined_blocks_assemble_as_separate_ones_do(rate_hz, data):
    changes = st.sampled_from([{}, {}, {}, {"boot": 2}, None, 31_000, -900_000])
    sent = []
    for block in breathing(42, rate_hz):
        change = data.draw(changes)
        if isinstance(change, int):
            change = {"start_us": block.start_us + change}
        sent += [] if change is None else [replace(block, **change)]
    kept = sorted(stored(sent or breathing(5, rate_hz)))
    apart, joined = decoded(kept), decoded(kept, join=True)
    np.testing.assert_array_equal(
        *(assemble(each, usual_layout(each), START_US, 600).values for each in (apart, joined))
    )


def test_an_unbroken_stream_is_joined_whole():
    assert [len(b.values) for b in decoded(stored(breathing(60, 10)), join=True)] == [600]


@given(messages, st.integers(0, 4 * 10**15))
def test_a_new_date_changes_nothing_else(message, start_us):
    moved = redated(message, start_us)
    assert wire.decode(moved).start_us == start_us
    assert redated(moved, wire.decode(message).start_us) == message


@given(st.sampled_from([1, 2]), st.integers(0, 400), st.binary(max_size=9), st.booleans())
def test_a_damaged_chunk_is_read_or_refused_clearly(version, at, damage, is_cut):
    block = wire.Block(1, 0, 10**15, 10, Kind.DISPLACEMENT, np.arange(20, dtype=np.float32))
    stored = [Stored(0, 1, 2, wire.encode(block, precision)) for precision in ("int16", "float32")]
    body = zlib.decompress(pack_chunk(stored)[1:])
    body = body[:at] + damage + (b"" if is_cut else body[at + len(damage) :])
    with suppress(NightwaveError):
        unpack_chunk(bytes([version]) + zlib.compress(body))


@pytest.mark.parametrize("content", [None, b"", bytes(65 * 2**20)], ids=["none", "empty", "bomb"])
def test_an_empty_or_enormous_chunk_is_called_damaged(content):
    with pytest.raises(NightwaveError, match="damaged"):
        unpack_chunk(b"" if content is None else b"\x02" + zlib.compress(content, 1))


def test_a_chunk_that_is_not_compressed_or_lacks_its_messages_is_called_damaged():
    index = np.array([0, 1, 2, 5000], "<i8").tobytes()
    for data in (b"\x02junk", b"\x01" + zlib.compress(b"\x01\0\0\0" + index)):
        with pytest.raises(NightwaveError, match="damaged"):
            unpack_chunk(data)
