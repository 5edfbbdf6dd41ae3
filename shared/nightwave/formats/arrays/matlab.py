"""The arrays of a MATLAB file, with a struct's fields under their own names.

scipy's reader of versions 5 to 7 trusts the sizes in the file and crashes the whole process on a
damaged one, so those versions are parsed here.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.formats.files import limits

Named = Iterator[tuple[str, NDArray[Any]]]

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STORED_AS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED_AS |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_IS_COMPLEX = 0x800
_MOST_NESTING = 4


def mat_arrays(path: Path) -> Named:
    """Each array of a MAT file, with its name."""
    size = path.stat().st_size
    limits.check(size, limits.MAX_ARRAY_BYTES, "bytes of arrays")
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")) or head[124:] == b"\0\2IM":
        yield from _hdf5_arrays(path)
        return
    if head[126:] not in (b"IM", b"MI"):
        raise InputError("it is no MAT file of version 5 or later; save it with -v7")
    order = "<" if head[126:] == b"IM" else ">"
    unpacked = 0
    for kind, body in _elements(memoryview(path.read_bytes())[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            room = limits.unpacked_allowance(size, limits.MAX_ARRAY_BYTES) - unpacked
            content = zlib.decompressobj().decompress(body, room + 1)
            unpacked += len(content)
            limits.check_unpacked(unpacked, size, limits.MAX_ARRAY_BYTES)
            kind, body = next(_elements(memoryview(content), order), (0, body))
        if kind == _MATRIX:
            yield from _matrix(body, order, None, 0)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = count = 0
    while at + 8 <= len(data):
        count += 1
        limits.check(count, limits.MAX_CHANNELS, "variables")
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:
            # Up to four bytes share the tag's own eight.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(4, kind >> 16)]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise InputError("a variable announces more bytes than the file holds")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _matrix(body: memoryview, order: str, name: str | None, depth: int) -> Named:
    parts = _elements(body, order)

    def numbers() -> NDArray[Any]:
        kind, raw = next(parts, (0, body))
        if kind not in _STORED_AS:
            raise InputError("a variable is damaged")
        return np.frombuffer(raw, order + _STORED_AS[kind])

    flags = int(numbers()[0]) if len(body) and depth <= _MOST_NESTING else 0
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        return
    shape, own_name = numbers()[:32].tolist(), numbers().tobytes().decode("latin-1")
    name = own_name if name is None else name
    count = math.prod(shape)
    if kind in _NUMERIC:
        values = numbers() + 1j * numbers() if flags & _IS_COMPLEX else numbers()
        yield name, values.reshape(shape, order="F")
    elif kind == _CHAR and len(shape) == 2 and 0 < count <= 100_000:
        if len(codes := numbers()) == count:
            rows = codes.reshape(shape, order="F").tolist()
            yield name, np.array(["".join(map(chr, row)) for row in rows])
    elif kind == _STRUCT and count == 1:
        width = max(1, int(numbers()[0]))
        fields = np.frombuffer(numbers().tobytes(), f"S{width}")
        for field, (_, inner) in zip(fields, parts, strict=False):
            yield from _matrix(inner, order, field.decode("latin-1"), depth + 1)
    elif kind == _CELL and 0 < count <= limits.MAX_CHANNELS:
        cells = [each for _, inner in parts for _, each in _matrix(inner, order, name, depth + 1)]
        if cells and all(each.dtype.kind == "U" for each in cells):
            yield name, np.concatenate(cells)
        else:
            yield from ((name, each) for each in cells)


def _hdf5_arrays(path: Path) -> Named:
    import h5py

    found: list[tuple[str, NDArray[Any]]] = []
    total = 0

    def take(name: str, item: Any) -> None:
        nonlocal total
        # A virtual or external data set would read other files; visititems follows no links.
        if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
            return
        if item.dtype.kind in "iuf" and item.attrs.get("MATLAB_class") != b"char":
            total += item.nbytes
            limits.check_unpacked(total, path.stat().st_size, limits.MAX_ARRAY_BYTES)
            if not name.startswith("#"):
                found.append((name.rpartition("/")[2], np.asarray(item)))

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(take)
    return iter(found)
