"""The bytes of a chunk: a version byte, then zlib of a count, an index and the messages."""

import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from nightwave.errors import NightwaveError
from nightwave.wire.binary import unpack_all
from nightwave.wire.block import Block

_VERSION = 1
_COUNT = struct.Struct("<I")
# start_us, end_us, received_us and the message's length
_COLUMNS = 4


class Stored(NamedTuple):
    """A block in the binary wire format, with its device times and its arrival time."""

    start_us: int
    end_us: int
    received_us: int
    message: bytes


def decoded(stored: Iterable[Stored]) -> list[Block]:
    return unpack_all(block.message for block in stored)


def pack_chunk(blocks: Sequence[Stored]) -> bytes:
    index = np.array([(*block[:3], len(block.message)) for block in blocks], "<i8")
    # Steps between blocks repeat, and so compress to almost nothing.
    steps = np.diff(index, axis=0, prepend=0).T.astype("<i8").tobytes()
    body = b"".join([_COUNT.pack(len(blocks)), steps, *(block.message for block in blocks)])
    return bytes([_VERSION]) + zlib.compress(body)


def unpack_chunk(data: bytes) -> list[Stored]:
    if data[0] != _VERSION:
        raise NightwaveError(f"signal stored in format {data[0]} needs a newer Nightwave")
    body = zlib.decompress(data[1:])
    (count,) = _COUNT.unpack_from(body)
    steps = np.frombuffer(body, "<i8", _COLUMNS * count, _COUNT.size).reshape(_COLUMNS, count)
    at = _COUNT.size + steps.nbytes
    blocks = []
    for start_us, end_us, received_us, length in steps.cumsum(axis=1).T.tolist():
        blocks.append(Stored(start_us, end_us, received_us, body[at : at + length]))
        at += length
    return blocks
