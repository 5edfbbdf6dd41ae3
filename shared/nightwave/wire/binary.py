"""A block as compact binary, which is also how it is stored."""

import math
import struct
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from nightwave.errors import InputError
from nightwave.signal.frames import FRAME_AXES, Kind
from nightwave.signal.recording import Samples
from nightwave.wire.block import FLOAT32_MAX, Block, WireError, check_frames, check_header, span_us

MAGIC = b"NW"
VERSION = 1
# magic, version, kind, flags, bed, boot, seq, start_us, rate_hz, frames, two axis lengths
_HEADER = struct.Struct("<2sBBBBQQqdIHH")
_NAME = struct.Struct("<6xQQ")
_SCALE = struct.Struct("<dd")
_FLAG_LAST = 1
_FLAG_INT16 = 2
_INT16_MISSING = -32768
_KINDS = tuple(Kind)
# A location mixes metres with raw I/Q, which share no scale. The others are compared with exact
# values: a saturation of 90 must not become 89.9999.
_NEVER_INT16 = (Kind.LOCATION, Kind.SPO2, Kind.PULSE, Kind.POSITION, Kind.PRESENCE)

Precision = Literal["int16", "float32"]


class Packed(NamedTuple):
    """A binary message that is known to be valid, with what storing it needs."""

    boot: int
    seq: int
    bed: int
    start_us: int
    end_us: int
    n_frames: int
    last: bool
    message: bytes
    kind_code: int

    def shifted(self, by_us: int) -> "Packed":
        """The same block, dated `by_us` later."""
        start_us = self.start_us + by_us
        return self._replace(
            start_us=start_us, end_us=self.end_us + by_us, message=redated(self.message, start_us)
        )


def encode(block: Block, precision: Precision = "int16") -> bytes:
    """Write a block in the binary form.

    Args:
        block: The block.
        precision: "int16" spreads 65,535 steps over this block's own range, and "float32" is exact.

    Returns:
        The message.
    """
    free = [
        length
        for axis, length in zip(FRAME_AXES[block.kind], block.values.shape[1:], strict=True)
        if isinstance(axis, str)
    ]
    int16 = precision == "int16" and block.kind not in _NEVER_INT16
    header = _HEADER.pack(
        MAGIC,
        VERSION,
        _KINDS.index(block.kind),
        _FLAG_LAST * block.last | _FLAG_INT16 * int16,
        block.bed,
        block.boot,
        block.seq,
        block.start_us,
        block.rate_hz,
        len(block.values),
        *[*free, 0, 0][:2],
    )
    return header + (_quantise(block.values) if int16 else block.values.astype("<f4").tobytes())


def verify(message: bytes) -> Packed:
    """Check a binary message and read its header; raises WireError.

    The values are not read, since every bit pattern is a number or a missing one.
    """
    if len(message) < _HEADER.size:
        raise WireError(f"a binary message has a header of {_HEADER.size} bytes")
    _, version, code, flags, bed, boot, seq, start_us, rate_hz, *lengths = _HEADER.unpack_from(
        message
    )
    if version != VERSION:
        raise WireError(f"unknown version {version}; this release reads version {VERSION}")
    try:
        if code >= len(_KINDS):
            raise InputError(f"unknown kind code {code}")
        if flags & ~(_FLAG_LAST | _FLAG_INT16):
            raise InputError(f"unknown flags {flags:#x}")
        shape = _shape(_KINDS[code], *lengths)
        _check_body(message, math.prod(shape), int16=bool(flags & _FLAG_INT16))
        check_header(boot, seq, bed, start_us)
        check_frames(_KINDS[code], shape, rate_hz)
    except InputError as error:
        raise WireError.about(boot, seq, error) from error
    end_us = start_us + span_us(shape[0], rate_hz)
    last = bool(flags & _FLAG_LAST)
    return Packed(boot, seq, bed, start_us, end_us, shape[0], last, message, code)


def name_of(message: bytes) -> tuple[int, int] | None:
    """The boot and seq of a binary message, however damaged, if it is long enough to have them."""
    return _NAME.unpack_from(message) if len(message) >= _NAME.size else None


def same_samples(one: bytes, other: bytes) -> bool:
    """Whether two verified messages hold the same kind, rate and values, whatever their dates."""
    if one == other:
        return True
    a, b = unpack(one), unpack(other)
    alike = (a.kind, a.rate_hz) == (b.kind, b.rate_hz)
    return alike and np.array_equal(a.values, b.values, equal_nan=True)


def kind_of(message: bytes) -> Kind:
    """The kind of a verified message, without decoding it."""
    return _KINDS[message[3]]


def redated(message: bytes, start_us: int) -> bytes:
    """A verified message with another start, its values untouched."""
    fields = _HEADER.unpack_from(message)
    return _HEADER.pack(*fields[:7], start_us, *fields[8:]) + message[_HEADER.size :]


def unpack(message: bytes) -> Block:
    return unpack_all([message])[0]


def unpack_all(messages: Iterable[bytes], *, join: bool = False) -> list[Block]:
    """Decode verified messages, which is several times faster together than one by one.

    With `join`, blocks that follow each other to the microsecond become one, named as the first
    of them. That is for reading only: it may be too long to send.
    """
    blocks = []
    headed = ((_HEADER.unpack_from(message), message) for message in messages)
    for form, alike in groupby(
        headed, lambda each: (each[0][2], each[0][3] & _FLAG_INT16, each[0][9:])
    ):
        code, int16, lengths = form
        headers, bodies = zip(*alike, strict=True)
        kind, n_frames = _KINDS[code], lengths[0]
        frames = _values(bodies, int16=bool(int16)).reshape(-1, *_shape(kind, *lengths)[1:])
        edges = _breaks(headers) if join else range(len(headers) + 1)
        for first, stop in pairwise(edges):
            bed, boot, seq, start_us, rate_hz = headers[first][4:9]
            # Past the constructor, whose checks would take most of the time.
            block = object.__new__(Block)
            vars(block).update(
                boot=boot,
                seq=seq,
                start_us=start_us,
                rate_hz=rate_hz,
                kind=kind,
                values=frames[first * n_frames : stop * n_frames],
                bed=bed,
                last=bool(headers[stop - 1][3] & _FLAG_LAST),
            )
            blocks.append(block)
    return blocks


def values_layout(message: bytes) -> tuple[int, int]:
    """Where a verified message's values begin, and the bytes of each."""
    return (_HEADER.size + _SCALE.size, 2) if message[4] & _FLAG_INT16 else (_HEADER.size, 4)


def _breaks(headers: Sequence[tuple[Any, ...]]) -> list[int]:
    """Both ends, and each block that does not simply go on from the one before."""
    edges, expected = [], None
    for index, (_, _, _, _, bed, boot, _, start_us, rate_hz, n_frames, _, _) in enumerate(headers):
        if (bed, boot, rate_hz, start_us) != expected:
            edges.append(index)
        length_us = n_frames * 1e6 / rate_hz
        expected = (bed, boot, rate_hz, start_us + int(length_us)) if length_us % 1 == 0 else None
    return [*edges, len(headers)]


@lru_cache(maxsize=256)
def _shape(kind: Kind, n_frames: int, *free: int) -> tuple[int, ...]:
    lengths = iter(free)
    return (n_frames, *(a if isinstance(a, int) else next(lengths) for a in FRAME_AXES[kind]))


def _quantise(values: Samples) -> bytes:
    finite = np.isfinite(values)
    known = values[finite].astype(np.float64)
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    offset, scale = (low + high) / 2, (high - low) / 65534
    counts = np.full(values.shape, _INT16_MISSING, "<i2")
    counts[finite] = np.rint((known - offset) / (scale or 1.0))
    return _SCALE.pack(scale, offset) + counts.tobytes()


def _check_body(message: bytes, count: int, *, int16: bool) -> None:
    wanted = _HEADER.size + (_SCALE.size + 2 * count if int16 else 4 * count)
    if len(message) != wanted:
        raise InputError(f"the header describes {wanted} bytes but the message has {len(message)}")
    if int16:
        scale, offset = _SCALE.unpack_from(message, _HEADER.size)
        if not abs(offset) + 32767 * abs(scale) <= FLOAT32_MAX * (1 + 1e-9):
            raise InputError("scale and offset must give values that fit a 32-bit float")


def _values(messages: Sequence[bytes], *, int16: bool) -> Samples:
    """A row for each of some messages of one length."""
    bodies = np.frombuffer(b"".join(messages), np.uint8).reshape(len(messages), -1)[
        :, _HEADER.size :
    ]
    if not int16:
        floats = bodies.view("<f4")
        return np.where(np.isfinite(floats), floats, np.float32("nan"))
    scaling, counts = bodies[:, : _SCALE.size].view("<f8"), bodies[:, _SCALE.size :].view("<i2")
    values = np.empty(counts.shape, np.float32)
    # A few rows at a time stay in the processor's cache.
    for first in range(0, len(values), 256):
        rows = slice(first, first + 256)
        scaled = counts[rows] * scaling[rows, :1] + scaling[rows, 1:]
        scaled[counts[rows] == _INT16_MISSING] = np.nan
        values[rows] = scaled
    return values
