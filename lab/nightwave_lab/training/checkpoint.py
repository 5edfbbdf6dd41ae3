"""The state of an unfinished training: tensors and JSON in one safetensors file, no pickle."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from nightwave.errors import InputError

Tensors = dict[str, Tensor]


class Progress(BaseModel):
    """How far a training has come."""

    format_version: Literal[1] = 1
    # Everything that must be equal for a later run to go on from here.
    settings: dict[str, Any]
    step: int = 0
    best_step: int | None = None
    best_score: float | None = None
    history: list[dict[str, float]] = []


def write(path: Path, progress: Progress, groups: Mapping[str, Tensors]) -> None:
    """Replace the checkpoint in one step, so that an interruption leaves the old one whole."""
    tensors = {
        f"{group}/{name}": tensor.detach().cpu().contiguous().clone()
        for group, members in groups.items()
        for name, tensor in members.items()
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".partial")
    with draft.open("wb") as file:
        file.write(save(tensors, {"progress": progress.model_dump_json()}))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def read(path: Path, settings: Mapping[str, Any]) -> tuple[Progress, dict[str, Tensors]]:
    """Read a checkpoint, and refuse one that was made with other settings."""
    groups: dict[str, Tensors] = {}
    try:
        with safe_open(path, framework="pt") as file:
            progress = Progress.model_validate_json((file.metadata() or {}).get("progress", ""))
            for key in file.keys():  # noqa: SIM118 (not a mapping)
                group, name = key.split("/", 1)
                groups.setdefault(group, {})[name] = file.get_tensor(key)
    except (SafetensorError, ValidationError, ValueError) as error:
        raise InputError(f"{path} is not a checkpoint; delete it to start again") from error
    changed = [key for key, value in settings.items() if progress.settings.get(key) != value]
    if changed:
        raise InputError(
            f"{path} comes from a training with other settings ({', '.join(changed)}); "
            "delete it or choose another folder"
        )
    return progress, groups
