"""A block, a few seconds of one stream, as compact binary or as JSON."""

import json
import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.signal.frames import FRAME_AXES, Kind, check_shape
from nightwave.signal.recording import MIN_RATE_HZ, Samples

MAX_MESSAGE_BYTES = 512 * 1024
MAX_BLOCK_S = 300
MAX_RATE_HZ = 2000
MAX_BED = 7
MAX_ID = 2**63 - 2
# Ingest takes a block dated before 2000, or more than a day ahead, for a clock that was never set.
EARLIEST_US = 946_684_800 * 10**6
MOST_AHEAD_US = 86_400 * 10**6

_MAGIC = b"NW"
_VERSION = 1
# magic, version, kind, flags, bed, boot, seq, start_us, rate_hz, frames, two axis lengths
_HEADER = struct.Struct("<2sBBBBQQqdIHH")
_SCALE = struct.Struct("<dd")
_FLAG_LAST = 1
_FLAG_INT16 = 2
_INT16_MISSING = -32768
_KINDS = tuple(Kind)
_YEAR_2200_US = 7_258_118_400_000_000
_FLOAT32_MAX = float(np.finfo(np.float32).max)


class WireError(InputError):
    """A message that cannot be read; `boot` and `seq` are set if that much could be."""

    boot: int | None = None
    seq: int | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """(device, boot, seq) names a block for ever; sending it twice is harmless."""

    boot: int
    seq: int
    # Unix time of the first frame, by the device's clock.
    start_us: int
    rate_hz: float
    kind: Kind
    values: Samples
    bed: int = 0
    # Nothing follows: report the night now, without waiting for the bed to stay empty.
    last: bool = False

    def __post_init__(self) -> None:
        for name, value, most in (
            ("boot", self.boot, MAX_ID),
            ("seq", self.seq, MAX_ID),
            ("bed", self.bed, MAX_BED),
        ):
            if not 0 <= value <= most:
                raise InputError(f"{name} must be from 0 to {most}")
        if not 0 <= self.start_us < _YEAR_2200_US:
            raise InputError("start must be from 1970 to 2200; as a number it is in seconds")
        if not 0.99 * MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(f"rate_hz must be from {MIN_RATE_HZ:g} to {MAX_RATE_HZ}")
        check_shape(self.kind, self.values.shape)
        if len(self.values) > MAX_BLOCK_S * self.rate_hz:
            raise InputError(f"a block holds at most {MAX_BLOCK_S} s")
        if max(self.values.shape[1:], default=0) > 0xFFFF:
            raise InputError("a frame's axes hold at most 65535 values each")

    @property
    def end_us(self) -> int:
        return self.start_us + round(len(self.values) * 1e6 / self.rate_hz)


def encode(block: Block, precision: Literal["int16", "float32"] = "int16") -> bytes:
    """The binary message. int16 spreads 65,535 steps over this block's own range of values."""
    free = [
        length
        for axis, length in zip(FRAME_AXES[block.kind], block.values.shape[1:], strict=True)
        if isinstance(axis, str)
    ]
    # A location frame mixes metres with raw I/Q, which share no scale.
    int16 = precision == "int16" and block.kind is not Kind.LOCATION
    header = _HEADER.pack(
        _MAGIC,
        _VERSION,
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


def decode(message: bytes) -> Block:
    """Read a message in either form; raises WireError."""
    if len(message) > MAX_MESSAGE_BYTES:
        raise WireError(f"a message holds at most {MAX_MESSAGE_BYTES} bytes, not {len(message)}")
    return unpack(message) if message.startswith(_MAGIC) else _from_json(message)


def pack(block: Block, message: bytes) -> bytes:
    """The binary form of `message`, which decoded to `block`, losing nothing."""
    return message if message.startswith(_MAGIC) else encode(block, "float32")


def unpack(message: bytes) -> Block:
    """Read the binary form at any size: JSON within the limit can pack to more."""
    if len(message) < _HEADER.size:
        raise WireError(f"a binary message has a header of {_HEADER.size} bytes")
    _, version, code, flags, bed, boot, seq, start_us, rate_hz, *lengths = _HEADER.unpack_from(
        message
    )
    if version != _VERSION:
        raise WireError(f"unknown version {version}; this release reads version {_VERSION}")
    try:
        if code >= len(_KINDS):
            raise InputError(f"unknown kind code {code}")
        if flags & ~(_FLAG_LAST | _FLAG_INT16):
            raise InputError(f"unknown flags {flags:#x}")
        kind, int16 = _KINDS[code], bool(flags & _FLAG_INT16)
        shape = _shape(kind, *lengths)
        _check_body(message, math.prod(shape), int16=int16)
        values = _values([message], int16=int16).reshape(shape)
        return Block(boot, seq, start_us, rate_hz, kind, values, bed, bool(flags & _FLAG_LAST))
    except InputError as error:
        raise _about(boot, seq, error) from error


def unpack_stored(messages: Iterable[bytes]) -> list[Block]:
    """Many messages that `unpack` has accepted before, several times faster than one by one."""
    blocks = []
    headed = ((_HEADER.unpack_from(message)[2:], message) for message in messages)
    for form, alike in groupby(
        headed, lambda each: (each[0][0], each[0][1] & _FLAG_INT16, each[0][7:])
    ):
        code, int16, lengths = form
        headers, bodies = zip(*alike, strict=True)
        kind = _KINDS[code]
        rows = _values(bodies, int16=bool(int16)).reshape(-1, *_shape(kind, *lengths))
        for (_, flags, bed, boot, seq, start_us, rate_hz, *_), values in zip(
            headers, rows, strict=True
        ):
            # Past the constructor, whose checks would take most of the time.
            block = object.__new__(Block)
            vars(block).update(boot=boot, seq=seq, start_us=start_us, rate_hz=rate_hz, kind=kind)
            vars(block).update(values=values, bed=bed, last=bool(flags & _FLAG_LAST))
            blocks.append(block)
    return blocks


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
        if not abs(offset) + 32767 * abs(scale) <= _FLOAT32_MAX * (1 + 1e-9):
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
    scaled = np.where(counts == _INT16_MISSING, np.nan, counts) * scaling[:, :1] + scaling[:, 1:]
    values: Samples = scaled.astype(np.float32)
    return values


def _from_json(message: bytes) -> Block:
    try:
        document = json.loads(message)
    except RecursionError as error:
        raise WireError("the JSON is nested too deeply") from error
    except ValueError as error:
        raise WireError(f"neither a binary block nor JSON: {error}") from error
    if not isinstance(document, dict):
        raise WireError("a JSON message is an object")
    try:
        if _field(document, "v", int) != _VERSION:
            raise InputError(f"unknown version; this release reads version {_VERSION}")
        kind = _field(document, "kind", str)
        if kind not in _KINDS:
            raise InputError(f"kind must be one of {', '.join(_KINDS)}")
        return Block(
            boot=_field(document, "boot", int),
            seq=_field(document, "seq", int),
            start_us=_start_us(_field(document, "start", int, float, str)),
            rate_hz=float(_field(document, "rate_hz", int, float)),
            kind=Kind(kind),
            values=_json_values(_field(document, "values", list)),
            bed=_field({"bed": 0} | document, "bed", int),
            last=_field({"last": False} | document, "last", bool),
        )
    except (InputError, OverflowError) as error:
        raise _about(document.get("boot"), document.get("seq"), error) from error


def _field(document: dict[str, Any], name: str, *types: type) -> Any:
    if name not in document:
        raise InputError(f"{name} is missing")
    if type(document[name]) not in types:
        raise InputError(f"{name} must be of type {' or '.join(t.__name__ for t in types)}")
    return document[name]


def _start_us(start: float | str) -> int:
    try:
        if isinstance(start, str):
            moment = datetime.fromisoformat(start)
            if moment.tzinfo is None:
                raise InputError("start needs a time zone, as in 2026-01-31T22:00:00Z")
            start = moment.timestamp()
        return round(start * 1e6)
    except (ValueError, OverflowError) as error:
        raise InputError("start must be Unix seconds or an ISO 8601 time") from error


def _json_values(nested: list[Any]) -> Samples:
    try:
        cells: NDArray[np.object_] = np.array(nested, dtype=object)
    except ValueError as error:
        raise InputError("values must be frames of equal shape") from error
    if not set(map(type, cells.ravel())) <= {int, float, type(None)}:
        raise InputError("values must be numbers or null, in frames of equal shape")
    values = cells.astype(np.float64)
    if (np.abs(values) > _FLOAT32_MAX).any():
        raise InputError("values must fit a 32-bit float")
    return values.astype(np.float32)


def _about(boot: object, seq: object, cause: Exception) -> WireError:
    error = WireError(str(cause))
    if type(boot) is int and type(seq) is int and 0 <= boot <= MAX_ID and 0 <= seq <= MAX_ID:
        error.boot, error.seq = boot, seq
    return error
