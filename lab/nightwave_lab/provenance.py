"""Which nights a model has seen.

A card may travel, so it lists a site's nights by fingerprints and never by name.
"""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from safetensors.torch import save
from torch import nn

from nightwave.errors import InputError, Option
from nightwave.models.bundle import CARD_FILE, read_card
from nightwave.models.card import Card, Evaluation, Role
from nightwave.signal.recording import Recording
from nightwave_lab.dataset import NightFiles

UNSEEN = "not listed"


def fingerprint(recording: Recording, night: NightFiles | None = None) -> str:
    """Hashes of the signal (for a renamed copy), its file (for another channel) and its patient."""
    digests = {"signal": hashlib.sha256(recording.values.tobytes())}
    if night and night.recording.is_file():
        with night.recording.open("rb") as file:
            digests["file"] = hashlib.file_digest(file, "sha256")
    if night and night.patient:
        digests["patient"] = hashlib.sha256(night.patient.encode())
    return " ".join(f"{kind}:{digest.hexdigest()[:16]}" for kind, digest in digests.items())


def version_of(networks: Mapping[Role, nn.Module]) -> str:
    """A version that changes exactly when the weights do."""
    weights = nn.ModuleDict({str(role): each for role, each in networks.items()}).state_dict()
    plain = {name: tensor.contiguous().clone() for name, tensor in weights.items()}
    return hashlib.sha256(save(plain)).hexdigest()[:12]


def inherited_evaluations(card: Card) -> list[Evaluation]:
    """The nights that a model built on this one has also seen, without their figures."""
    return [
        each.model_copy(update={"what": f"Seen by {card.name} {card.version}", "results": {}})
        for each in card.evaluations
        if each.use != "held out"
    ]


def refuse_to_overwrite(source: Card, folder: Path) -> None:
    """Raise InputError if `folder` holds the model that is being built on."""
    if (folder / CARD_FILE).is_file() and read_card(folder) == source:
        raise InputError(
            f"{folder} holds the model to build on; give ", Option("out"), " another folder"
        )


class Exposure:
    """Tells how a night was used by the models of some cards."""

    def __init__(self, cards: Iterable[Card]) -> None:
        self._marks: dict[str, set[str]] = {"trained": set(), "tuned": set(), "held out": set()}
        for card in cards:
            for evaluation in card.evaluations:
                self._marks[evaluation.use].update(" ".join(evaluation.nights).split())

    def of(self, night: NightFiles, marks: str) -> str:
        """The night's closest use: trained, tuned, same patient, held out or not listed."""
        patient = {mark for mark in marks.split() if mark.startswith("patient:")}
        # Cards list public recordings by name.
        own = {*marks.split(), night.recording.stem} - patient
        for use in ("trained", "tuned"):
            if own & self._marks[use]:
                return use
        if any(patient & self._marks[use] for use in ("trained", "tuned")):
            return "same patient"
        return "held out" if own & self._marks["held out"] else UNSEEN


def is_independent(use: str) -> bool:
    """Whether a night of this use can test the model fairly."""
    return use in ("held out", UNSEEN)
