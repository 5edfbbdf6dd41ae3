"""Turns wav2sleep's published files, `config.yaml` and `state_dict.pth`, into a bundle.

The config names Python classes. They are compared with the expected names and never imported.
"""

import hashlib
import pickle
import zipfile
from pathlib import Path
from typing import Any

import torch
import yaml
from pydantic import ValidationError

from nightwave.errors import InputError, NightwaveError, Option
from nightwave.models.architectures.wav2sleep import Wav2Sleep, Wav2SleepConfig
from nightwave.models.bundle import Bundle
from nightwave.models.card import Card, Part

REPOSITORY = "joncarter/wav2sleep"
# The revision that is pulled unless another is asked for, and the SHA-256 of its weights.
PINNED_REVISION = "8b6e46ab3ef6e3945282b81f631933c59db0b205"
PINNED_SHA256 = "ea6fb4410315cf6cce406fe1ffd44cba83e8dc69be6a69101aff62cc2cbee0bc"

_PUBLISHED_TRAINING = "Over 10,000 nights of polysomnography, according to its authors."
_CONFIG_FILE = "config.yaml"
_WEIGHTS_FILE = "state_dict.pth"
_MAX_CONFIG_BYTES = 16_384
_MAX_BRACKETS = 64
_MAX_WEIGHTS_BYTES = 2**30
_CLASSES = {
    "signal_encoders": "SignalEncoders",
    "epoch_mixer": "MultiModalAttentionEmbedder",
    "sequence_mixer": "SequenceCNN",
}


def from_hub(revision: str | None = None) -> Bundle:
    """Fetch from the Hugging Face hub, or from the mirror that HF_ENDPOINT names.

    The weights of the pinned revision, which is the default, must have their known hash.
    """
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import HTTPError  # type: ignore[attr-defined]

    revision = revision or PINNED_REVISION
    try:
        # The cache keeps a file in a folder named after its commit, which pins the second one.
        folder = Path(hf_hub_download(REPOSITORY, _CONFIG_FILE, revision=revision)).parent
        hf_hub_download(REPOSITORY, _WEIGHTS_FILE, revision=folder.name)
    except (HTTPError, OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0].partition(". ")[0]
        raise NightwaveError(
            f"cannot fetch {REPOSITORY} ({cause}); with a copy of its files, use ",
            Option("folder", "FOLDER"),
        ) from error
    digest = _sha256(folder / _WEIGHTS_FILE)
    if PINNED_REVISION in (revision, folder.name) and digest != PINNED_SHA256:
        raise NightwaveError(
            f"the weights of {REPOSITORY} have SHA-256 {digest}, not the known {PINNED_SHA256}; "
            "nothing was installed. To fetch them again, delete "
            f"{(folder / _WEIGHTS_FILE).resolve()}"
        )
    return _convert(
        folder,
        version=folder.name[:12],
        source=f"Hugging Face hub, {REPOSITORY}, revision {folder.name}, SHA-256 {digest}",
        trained_on=_PUBLISHED_TRAINING,
    )


def from_folder(folder: Path) -> Bundle:
    """Convert a local copy of the two files."""
    for name in (_CONFIG_FILE, _WEIGHTS_FILE):
        if not (folder / name).is_file():
            raise InputError(f"{folder} has no {name}")
    digest = _sha256(folder / _WEIGHTS_FILE)
    return _convert(
        folder,
        version=digest[:12],
        source=f"A local {_WEIGHTS_FILE} with SHA-256 {digest}",
        trained_on=_PUBLISHED_TRAINING
        if digest == PINNED_SHA256
        else "Not known: these are not the weights of the published revision that Nightwave knows.",
    )


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _convert(folder: Path, *, version: str, source: str, trained_on: str) -> Bundle:
    config = _read_config(folder / _CONFIG_FILE)
    encoders = config.signal_encoders
    unused = {*encoders.signal_map.values()} - {*encoders.breathing.values()}
    prefixes = tuple(f"signal_encoders.encoders.{name}." for name in unused)
    weights = _read_weights(folder / _WEIGHTS_FILE)
    network = Wav2Sleep(config)
    try:
        network.load_state_dict({k: v for k, v in weights.items() if not k.startswith(prefixes)})
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{_WEIGHTS_FILE} does not fit {_CONFIG_FILE}: {cause}") from error
    card = Card(
        name="wav2sleep",
        version=version,
        parts={"stager": Part(architecture="wav2sleep", config=config.model_dump())},
        trained_on=trained_on,
        source=source,
        credits=["wav2sleep by Carter and Tarassenko, arXiv:2411.04644 (MIT licence)"],
        verdict=(
            "Stages are from wav2sleep, which is made for chest and abdominal belts; these "
            "weights have not been evaluated in Nightwave. Events are from the bundled model."
        ),
    )
    return Bundle(card, {"stager": network.eval()})


def _read_config(path: Path) -> Wav2SleepConfig:
    if path.stat().st_size > _MAX_CONFIG_BYTES:
        raise InputError(f"{path} is over {_MAX_CONFIG_BYTES} bytes, too large for a config")
    text = path.read_bytes()
    if text.count(b"[") + text.count(b"{") > _MAX_BRACKETS:
        raise InputError(f"{path} has over {_MAX_BRACKETS} brackets, too many for a config")
    try:
        # Nested aliases can blow a few bytes up into gigabytes; the published config has none.
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text)):
            raise InputError(f"{path}: YAML aliases are not supported")
        document = yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not plain YAML: {' '.join(str(error).split())}") from error
    options = _without_class(document, "Wav2Sleep", f"{path}: ")
    for section, name in _CLASSES.items():
        options[section] = _without_class(options.get(section), name, f"{path}: {section}.")
    try:
        return Wav2SleepConfig.model_validate(options)
    except ValidationError as error:
        first = error.errors()[0]
        option = ".".join(map(str, first["loc"])) or "this config"
        cause = "unknown option" if first["type"] == "extra_forbidden" else first["msg"]
        raise InputError(f"{path}: {option} is not supported: {cause}") from error


def _without_class(section: object, name: str, where: str) -> dict[str, Any]:
    expected = f"wav2sleep.models.wav2sleep.{name}"
    if not isinstance(section, dict) or section.get("_target_") != expected:
        raise InputError(f"{where}_target_ must be {expected}")
    return {key: value for key, value in section.items() if key != "_target_"}


def _read_weights(path: Path) -> dict[str, torch.Tensor]:
    refusal = f"{path} is damaged, or holds more than named tensors"
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_WEIGHTS_BYTES:
                raise InputError(f"{path} unpacks to over {_MAX_WEIGHTS_BYTES} bytes")
        weights = torch.load(path, map_location="cpu", weights_only=True)
    except (zipfile.BadZipFile, pickle.UnpicklingError, RuntimeError, EOFError) as error:
        raise InputError(refusal) from error
    if not isinstance(weights, dict) or not all(
        isinstance(name, str) and isinstance(value, torch.Tensor) and value.isfinite().all()
        for name, value in weights.items()
    ):
        raise InputError(refusal)
    return weights
