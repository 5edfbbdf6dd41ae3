"""A block as JSON, for devices that can send nothing else."""

import json
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.signal.frames import Kind
from nightwave.signal.recording import Samples
from nightwave.wire.binary import VERSION
from nightwave.wire.block import FLOAT32_MAX, Block, WireError


def from_json(message: bytes) -> Block:
    """The block in a JSON message; raises WireError."""
    try:
        document = json.loads(message)
    except RecursionError as error:
        raise WireError("the JSON is nested too deeply") from error
    except ValueError as error:
        raise WireError(f"neither a binary block nor JSON: {error}") from error
    if not isinstance(document, dict):
        raise WireError("a JSON message is an object")
    try:
        if _field(document, "v", int) != VERSION:
            raise InputError(f"unknown version; this release reads version {VERSION}")
        kind = _field(document, "kind", str)
        if kind not in list(Kind):
            raise InputError(f"kind must be one of {', '.join(Kind)}")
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
        raise WireError.about(document.get("boot"), document.get("seq"), error) from error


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
    if (np.abs(values) > FLOAT32_MAX).any():
        raise InputError("values must fit a 32-bit float")
    return values.astype(np.float32)
