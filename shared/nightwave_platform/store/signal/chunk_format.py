"""The bytes of a chunk: a version byte, then zlib of a count, an index and the messages.

Version 1 holds the messages as they are. Version 2 gathers those of one length and rearranges
their bytes, without loss, so that they compress better.
"""

import math
import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import NightwaveError
from nightwave.signal.frames import Kind
from nightwave.wire.binary import kind_of, unpack_all, values_layout
from nightwave.wire.block import Block

_VERSION = 2
_COUNT = struct.Struct("<I")
# start_us, end_us, received_us and the message's length
_COLUMNS = 4
# Many times what compaction puts into one chunk.
_MOST_BYTES = 64 * 2**20


class Stored(NamedTuple):
    """A block in the binary wire format, with the times of its signal and of its arrival."""

    start_us: int
    end_us: int
    received_us: int
    message: bytes

    @property
    def kind(self) -> Kind:
        return kind_of(self.message)


def decoded(stored: Iterable[Stored], *, join: bool = False) -> list[Block]:
    """Stored blocks with their values; with `join`, consecutive ones become one."""
    return unpack_all((block.message for block in stored), join=join)


def pack_chunk(blocks: Sequence[Stored]) -> bytes:
    """Compress blocks, without loss, into a chunk of the current version."""
    index = np.array([(*block[:3], len(block.message)) for block in blocks], "<i8")
    # Steps between blocks repeat, and so compress to almost nothing.
    steps = np.diff(index, axis=0, prepend=0).T.astype("<i8").tobytes()
    # What a sensor measured has no long repeats to search for.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    parts = [_COUNT.pack(len(blocks)), _planes(steps, 8), *_rearranged(blocks)]
    return b"".join([bytes([_VERSION]), *map(packer.compress, parts), packer.flush()])


def unpack_chunk(data: bytes, from_us: float = -math.inf, to_us: float = math.inf) -> list[Stored]:
    """A chunk's blocks that overlap the given time; raises NightwaveError if it is damaged."""
    if data and data[0] > _VERSION:
        raise NightwaveError(f"signal stored in format {data[0]} needs a newer Nightwave")
    try:
        unpacker = zlib.decompressobj()
        body = unpacker.decompress(data[1:], _MOST_BYTES)
        if not (unpacker.eof and data[0]):
            raise ValueError("it is cut off, too large or of no known format")
        return _blocks(body, data[0], from_us, to_us)
    except (zlib.error, struct.error, ValueError) as error:
        raise NightwaveError(f"an hour of stored signal is damaged: {error}") from error


def _blocks(body: bytes, version: int, from_us: float, to_us: float) -> list[Stored]:
    (count,) = _COUNT.unpack_from(body)
    at = _COUNT.size + 8 * _COLUMNS * count
    steps = body[_COUNT.size : at]
    if version == 2:
        steps = _planes(steps, _COLUMNS * count)
    index = np.frombuffer(steps, "<i8").reshape(_COLUMNS, count).cumsum(axis=1)
    lengths = index[3]
    if not ((lengths > 0) & (lengths <= len(body))).all() or lengths.sum() > len(body) - at:
        raise ValueError("its index does not fit its messages")
    messages, offsets = body[at:], lengths.cumsum() - lengths
    if version == 2:
        messages, offsets = _restored(messages, lengths)
    wanted = (index[0] < to_us) & (index[1] > from_us)
    *times_us, sizes = index[:, wanted].tolist()
    cut = [
        messages[at : at + size] for at, size in zip(offsets[wanted].tolist(), sizes, strict=True)
    ]
    return list(map(Stored._make, zip(*times_us, cut, strict=True)))


def _rearranged(blocks: Iterable[Stored]) -> Iterator[bytes]:
    """Each header as its change from the last, and each value as its step from the one before."""
    by_length = defaultdict(list)
    for block in blocks:
        by_length[len(block.message)].append(block.message)
    for length, messages in by_length.items():
        head, width = values_layout(messages[0])
        rows = np.frombuffer(b"".join(messages), np.uint8).reshape(-1, length)
        headers, values = rows[:, :head].copy(), rows[:, head:].copy().view(f"<u{width}")
        # Unsigned, so a difference wraps round and a sum undoes it exactly.
        headers[1:] -= rows[:-1, :head]
        values[:, 1:] -= values[:, :-1].copy()
        yield bytes([head, width]) + headers.T.tobytes() + _planes(values.tobytes(), width)


def _restored(data: bytes, lengths: NDArray[np.int64]) -> tuple[bytes, NDArray[np.int64]]:
    """The messages, still gathered by length, and where each of them begins."""
    at, offsets = 0, np.empty_like(lengths)
    groups: list[bytes] = []
    for length, count in Counter(lengths.tolist()).items():
        head, width = data[at : at + 2]
        if width not in (2, 4) or head >= length:
            raise ValueError("its values have no known layout")
        group = np.frombuffer(data, np.uint8, count * length, at + 2)
        headers = group[: count * head].reshape(head, count).cumsum(axis=1, dtype=np.uint8).T
        steps = np.column_stack(list(group[count * head :].reshape(width, -1)))
        values = steps.view(f"<u{width}").reshape(count, -1).cumsum(axis=1, dtype=f"<u{width}")
        offsets[lengths == length] = at - 2 * len(groups) + length * np.arange(count)
        groups.append(np.hstack([headers, values.view(np.uint8)]).tobytes())
        at += 2 + len(group)
    return b"".join(groups), offsets


def _planes(data: bytes, width: int) -> bytes:
    """All first bytes of items `width` long, then all second bytes, and so on."""
    return np.frombuffer(data, np.uint8).reshape(-1, width).T.tobytes()
