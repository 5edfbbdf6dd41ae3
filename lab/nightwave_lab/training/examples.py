"""Nights made ready for a network. They stay on disk, so a cohort need not fit in memory."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nightwave.errors import InputError
from nightwave.signal.recording import Recording
from nightwave_lab.dataset import NightFiles, Reference
from nightwave_lab.labels import canonical
from nightwave_lab.provenance import fingerprint
from nightwave_lab.training import processes

# Each has a row per epoch. Integers are labels, and everything else is a signal.
Arrays = Mapping[str, NDArray[Any]]
# Raises InputError for a night that it cannot use.
Extract = Callable[[NightFiles, Recording, Reference], Arrays]

# The label of an epoch or sample that has none.
IGNORED = -1

_PARTS = ("train", "validation", "test")
_VALIDATION_SHARE = 0.1
_TEST_SHARE = 0.2


@dataclass(frozen=True)
class PreparedNight:
    """A night whose arrays are on disk; indexing by name maps one into memory."""

    night: NightFiles
    fingerprint: str
    epochs: int
    ahi: float | None
    _stem: Path

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.asarray(np.load(f"{self._stem}.{name}.npy", mmap_mode="r"))


def prepare_examples(
    nights: Sequence[NightFiles],
    extract: Extract,
    folder: Path,
    *,
    settings: object,
    channel: str | None,
    on_night: Callable[[int], None],
) -> tuple[list[PreparedNight], dict[str, str]]:
    """The usable nights, and why each other is not. `settings` is all that `extract` depends on."""
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    stems = [folder / _key(night, (settings, channel)) for night in nights]
    for index in range(processes.rank(), len(nights), processes.count()):
        if not stems[index].exists():
            _prepare(nights[index], extract, stems[index], channel)
        on_night(index + 1)
    processes.barrier()
    examples, left_out = [], {}
    for night, stem in zip(nights, stems, strict=True):
        facts = json.loads(stem.read_bytes())
        if "error" in facts:
            left_out[night.name] = facts["error"]
        else:
            examples.append(
                PreparedNight(night, facts["marks"], facts["epochs"], facts["ahi"], stem)
            )
    return examples, left_out


def _key(night: NightFiles, settings: object) -> str:
    files = [path.stat() for path in (night.recording, *night.scorings) if path.exists()]
    stamps = [(file.st_size, file.st_mtime_ns) for file in files]
    return hashlib.sha256(repr((night, stamps, settings)).encode()).hexdigest()[:32]


def _prepare(night: NightFiles, extract: Extract, stem: Path, channel: str | None) -> None:
    facts: dict[str, object]
    try:
        recording = night.read(channel)
        reference = night.reference(recording)
        arrays = extract(night, recording, reference)
        if (epochs := len(arrays["signal"])) < 2:
            raise InputError("it lasts under a minute")
    except (InputError, OSError) as error:
        facts = {"error": str(error)}
    else:
        for name, values in arrays.items():
            np.save(f"{stem}.{name}.npy", values)
        facts = {"marks": fingerprint(recording, night), "epochs": epochs, "ahi": reference.ahi}
    # Written last and at once: a night whose preparation was interrupted is prepared again.
    draft = stem.with_suffix(".partial")
    draft.write_text(json.dumps(facts), "utf-8")
    draft.replace(stem)


def split_by_patient(nights: Sequence[NightFiles], seed: int) -> dict[str, str]:
    """Each sleeper's part: the manifest's `split` column, or else 70%, 10% and 20% at random."""
    if any("split" in night.details for night in nights):
        parts: dict[str, str] = {}
        for night in nights:
            part = canonical(night.details.get("split", ""))
            if part not in _PARTS:
                raise InputError(f"the split of {night.name} must be one of {', '.join(_PARTS)}")
            if parts.setdefault(night.sleeper, part) != part:
                raise InputError(f"the patient {night.sleeper} is in more than one split")
        return parts
    sleepers = sorted({night.sleeper for night in nights})
    if len(sleepers) < len(_PARTS):
        raise InputError(
            f"training, validation and test need a patient each, and there are {len(sleepers)} "
            "with usable nights; a manifest with a split column can do without"
        )
    tested = math.ceil(_TEST_SHARE * len(sleepers) - 1e-9)
    validated = math.ceil(_VALIDATION_SHARE * len(sleepers) - 1e-9)
    drawn = ["test"] * tested + ["validation"] * validated
    drawn += ["train"] * (len(sleepers) - len(drawn))
    return dict(zip(sleepers, np.random.default_rng(seed).permutation(drawn).tolist(), strict=True))


def draw_crops(
    rng: np.random.Generator,
    examples: Sequence[PreparedNight],
    names: Sequence[str],
    *,
    count: int,
    epochs: int,
    chances: NDArray[np.float64] | None = None,
) -> dict[str, Tensor]:
    """Random stretches of random nights, padded to one length; "night" has their indices."""
    chosen = rng.choice(len(examples), count, p=chances)
    length = min(epochs, max(examples[index].epochs for index in chosen))
    rows: dict[str, list[NDArray[Any]]] = {name: [] for name in names}
    for index in chosen:
        first = rng.integers(max(examples[index].epochs - length, 0) + 1)
        for name in names:
            crop = examples[index][name][first : first + length]
            labels = crop.dtype.kind == "i"
            row = np.full(
                (length, *crop.shape[1:]), IGNORED if labels else 0, int if labels else "f"
            )
            # Which way a sensor points is chance.
            row[: len(crop)] = crop if labels else crop * rng.choice((-1, 1))
            rows[name].append(row)
    return {
        "night": torch.tensor(chosen),
        **{k: torch.tensor(np.stack(v)) for k, v in rows.items()},
    }
