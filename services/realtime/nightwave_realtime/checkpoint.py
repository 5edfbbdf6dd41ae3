"""What live staging remembers of a bed, as bytes from which another process can go on."""

import hashlib
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError
from safetensors.numpy import load, save
from torch import nn

from nightwave.live import LiveStager
from nightwave.models.bundle import Bundle
from nightwave.signal.frames import Kind
from nightwave_realtime.feed import Memory

# Raise it when a remembered value changes its meaning but not its name or shape.
_VERSION = 1


class Checkpoints:
    """Packs and unpacks the memories of one bundle's live network."""

    def __init__(self, bundle: Bundle) -> None:
        self._stager = LiveStager(bundle)
        layout = {name: value.shape for name, value in _arrays(self._fresh(), "")}
        digest = hashlib.sha256(f"{_VERSION} {bundle.card.parts.get('live')} {layout}".encode())
        for weights in cast(nn.Module, bundle.live).state_dict().values():
            digest.update(weights.cpu().numpy().tobytes())
        # A checkpoint fits only where this is the same.
        self.model = digest.hexdigest()[:32]

    def pack(self, memories: Mapping[Kind, Memory]) -> bytes:
        return save({k: v for kind, each in memories.items() for k, v in _arrays(each, kind.value)})

    def unpack(self, data: bytes) -> dict[Kind, Memory]:
        """Each signal's memory; none if the checkpoint is damaged."""
        try:
            arrays = load(data)
            kinds = {Kind(name.partition(".")[0]) for name in arrays}
        except (SafetensorError, ValueError):
            return {}
        memories = {kind: self._fresh() for kind in kinds}
        for kind, memory in memories.items():
            for name, owner, field in _values(memory, kind.value):
                if name in arrays:
                    setattr(owner, field, _like(getattr(owner, field), arrays[name]))
        return memories

    def _fresh(self) -> Memory:
        return Memory(self._stager.new_bed())


def _values(owner: Any, path: str) -> Iterator[tuple[str, Any, str]]:
    """The path, owner and field name of every value in some nested dataclasses."""
    for field in fields(owner):
        name, value = f"{path}.{field.name}", getattr(owner, field.name)
        if is_dataclass(value):
            yield from _values(value, name)
        else:
            yield name, owner, field.name


def _arrays(memory: Memory, path: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """The values to save. One that is `saved_with` another is left out while that is None."""
    for name, owner, field in _values(memory, path):
        needed = owner.__dataclass_fields__[field].metadata.get("saved_with", field)
        if (value := getattr(owner, field)) is not None and getattr(owner, needed) is not None:
            yield name, np.asarray(value, order="C")


def _like(fresh: object, array: NDArray[Any]) -> object:
    if isinstance(fresh, deque):
        return deque(array.tolist(), fresh.maxlen)
    return array.copy() if array.ndim else array.item()
