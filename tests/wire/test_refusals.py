"""A refusal names its block wherever that can be made out, so that the device stops resending."""

import json

import numpy as np
import pytest

from nightwave import wire
from nightwave.signal.frames import Kind

BINARY = wire.encode(wire.Block(7, 3, 10**15, 10, Kind.DISPLACEMENT, np.zeros(50, np.float32)))
FIELDS = {"v": 1, "boot": 7, "seq": 3, "start": 1.7e9, "rate_hz": 10, "kind": "displacement"}


def as_json(**changes):
    return json.dumps(FIELDS | {"values": [1, 2]} | changes).encode()


NAMED = {
    "short header": BINARY[:30],
    "newer version": BINARY[:2] + b"\x09" + BINARY[3:],
    "long binary": BINARY + bytes(600_000),
    "long JSON": as_json(values=[0.123456] * 70_000),
    "cut JSON": as_json()[:-9],
    "nan": as_json().replace(b"[1, 2]", b"[nan]"),
    "Python's repr": str(FIELDS).encode(),
    "numbers as text": as_json(boot="7", seq="3"),
    "numbers as floats": as_json(boot=7.0, seq=3.0),
    "deep JSON": as_json().replace(b"[1, 2]", b"[" * 100_000),
}
UNNAMED = {
    "cut in the seq": as_json(seq=34).split(b"4,")[0],
    "cut binary": BINARY[:20],
    "fraction": as_json(seq=3.5),
    "negative": as_json(seq=-3),
}


@pytest.mark.parametrize("case", NAMED | UNNAMED)
def test_a_refusal_names_its_block_or_none_but_never_another(case):
    with pytest.raises(wire.WireError) as refused:
        wire.decode((NAMED | UNNAMED)[case])
    assert (refused.value.boot, refused.value.seq) == ((7, 3) if case in NAMED else (None, None))
