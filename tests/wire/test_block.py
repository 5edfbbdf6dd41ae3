import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nightwave import wire
from nightwave.signal.frames import FRAME_AXES, Kind
from nightwave.wire.binary import unpack_all

GOOD = {"v": 1, "boot": 7, "seq": 3, "start": 1.7e9, "rate_hz": 10, "kind": "displacement"}


@st.composite
def blocks(draw):
    kind = draw(st.sampled_from(Kind))
    axes = [a if isinstance(a, int) else draw(st.integers(1, 4)) for a in FRAME_AXES[kind]]
    numbers = st.floats(width=32, allow_infinity=False)
    return wire.Block(
        boot=draw(st.integers(0, 2**62)),
        seq=draw(st.integers(0, 2**62)),
        start_us=draw(st.integers(0, 4 * 10**15)),
        rate_hz=draw(st.floats(1, 2000)),
        kind=kind,
        values=draw(arrays(np.float32, (draw(st.integers(1, 20)), *axes), elements=numbers)),
        bed=draw(st.integers(0, 7)),
        last=draw(st.booleans()),
    )


def header(block):
    return {name: value for name, value in vars(block).items() if name != "values"}


@given(blocks())
def test_float32_round_trips_exactly(block):
    again = wire.decode(wire.encode(block, "float32"))
    assert header(again) == header(block)
    np.testing.assert_array_equal(again.values, block.values)


@given(blocks())
def test_int16_is_within_a_step_and_keeps_gaps(block):
    sent = block.values.astype(np.float64)
    known = sent[np.isfinite(sent)]
    step = np.ptp(known) / 65534 if known.size else 0
    np.testing.assert_allclose(wire.decode(wire.encode(block)).values, sent, rtol=1e-6, atol=step)


@given(
    st.lists(
        st.tuples(blocks(), st.sampled_from(["int16", "float32"]), st.integers(1, 3)), max_size=4
    )
)
def test_stored_messages_read_together_as_they_do_alone(sent):
    messages = [
        wire.encode(block, precision) for block, precision, times in sent for _ in range(times)
    ]
    for together, alone in zip(unpack_all(messages), map(wire.decode, messages), strict=True):
        assert header(together) == header(alone)
        np.testing.assert_array_equal(together.values, alone.values, strict=True)


@given(blocks(), st.data())
def test_damaged_binary_is_read_or_refused_but_never_crashes(block, data):
    message = bytearray(wire.encode(block))
    message[data.draw(st.integers(0, min(63, len(message) - 1)))] = data.draw(st.integers(0, 255))
    with suppress(wire.WireError):
        assert wire.decode(bytes(message)).end_us >= 0
    with pytest.raises(wire.WireError):
        wire.decode(wire.encode(block)[:-1])


@given(
    st.sampled_from([*GOOD, "values", "bed", "last"]),
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
        lambda inner: st.lists(inner, max_size=3),
    ),
)
def test_any_json_field_is_read_or_refused(name, value):
    with suppress(wire.WireError):
        message = json.dumps(GOOD | {"values": [1, 2], name: value}).encode()
        block = wire.decode(message)
        assert header(wire.decode(wire.encode(block))) == header(block)


def test_json_takes_iso_times_and_null_samples():
    message = GOOD | {"start": "2026-01-01T01:00:00+01:00", "values": [1, None, 2.5]}
    block = wire.decode(json.dumps(message).encode())
    assert (block.start_us, block.end_us) == (1_767_225_600_000_000, 1_767_225_600_300_000)
    np.testing.assert_array_equal(block.values, [1, np.nan, 2.5])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"values": []}, "frames"),
        ({"values": ["1"]}, "numbers"),
        ({"values": [[1, 2], [3]], "kind": "iq"}, "equal shape"),
        ({"values": [1] * 3001}, "300 s"),
        ({"start": 1.7e12}, "seconds"),
        ({"start": "2026-01-01T00:00:00"}, "time zone"),
        ({"kind": "ecg"}, "displacement"),
        ({"rate_hz": 0}, "rate_hz"),
        ({"v": 2}, "version"),
    ],
)
def test_a_refusal_names_the_cause_and_the_block(change, cause):
    with pytest.raises(wire.WireError, match=cause) as refusal:
        wire.decode(json.dumps(GOOD | {"values": [1]} | change).encode())
    assert (refusal.value.boot, refusal.value.seq) == (7, 3)


@pytest.mark.parametrize("message", [b"", b"\xff\xfe\x00", b"[" * 100_000, b" " * 600_000, b"NW"])
def test_rubbish_is_refused(message):
    with pytest.raises(wire.WireError):
        wire.decode(message)
