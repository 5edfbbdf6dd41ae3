"""A model bundle: a folder with `card.json` and `weights.safetensors`."""

import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import cast

from pydantic import ValidationError
from safetensors import SafetensorError
from safetensors.torch import load_file, save
from torch import nn

from nightwave.errors import InputError
from nightwave.models import architectures
from nightwave.models.card import Card, Part, Role
from nightwave.models.roles import CausalStager, EventDetector, Stager

CARD_FILE = "card.json"
WEIGHTS_FILE = "weights.safetensors"
BUNDLED_DIR = Path(__file__).parent / "bundled"

_PROTOCOLS: dict[Role, type] = {"stager": Stager, "events": EventDetector, "live": CausalStager}


@dataclass(frozen=True, eq=False)
class Bundle:
    """A card and its networks. The model shipped with Nightwave fills any role that it lacks."""

    card: Card
    """How the model was trained, and how well it does."""
    networks: Mapping[Role, nn.Module]
    """Its own networks, by role."""

    @property
    def stager(self) -> Stager:
        return cast(Stager, self._network("stager"))

    @property
    def events(self) -> EventDetector:
        return cast(EventDetector, self._network("events"))

    @property
    def live(self) -> CausalStager:
        return cast(CausalStager, self._network("live"))

    def _network(self, role: Role) -> nn.Module:
        return (self if role in self.networks else bundled()).networks[role]

    def save(self, folder: Path) -> None:
        """Write the card and the weights.

        Args:
            folder: Where to. It is made if it is missing.
        """
        folder.mkdir(parents=True, exist_ok=True)
        weights = {
            f"{role}.{name}": tensor.detach().cpu().contiguous().clone()
            for role, network in self.networks.items()
            for name, tensor in network.state_dict().items()
        }
        (folder / WEIGHTS_FILE).write_bytes(save(weights))
        (folder / CARD_FILE).write_text(self.card.model_dump_json(indent=2) + "\n", "utf-8")


def build_network(part: Part) -> nn.Module:
    """The network that a card's part describes, with random weights."""
    known = sorted(module.name for module in pkgutil.iter_modules(architectures.__path__))
    if part.architecture not in known:
        raise InputError(
            f"unknown architecture {part.architecture!r}; this release has {', '.join(known)}"
        )
    module = importlib.import_module(f"{architectures.__name__}.{part.architecture}")
    return cast(nn.Module, module.build(part.config))


def read_card(folder: Path) -> Card:
    try:
        return Card.model_validate_json((folder / CARD_FILE).read_bytes())
    except OSError as error:
        raise InputError(f"{folder} is not a model bundle: it has no {CARD_FILE}") from error
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise InputError(f"{folder / CARD_FILE}: {where}: {first['msg']}") from error


def load_bundle(folder: Path) -> Bundle:
    """Read a bundle's folder, and check its weights against its card."""
    card = read_card(folder)
    try:
        weights = load_file(folder / WEIGHTS_FILE)
    except (OSError, SafetensorError) as error:
        raise InputError(f"cannot read {folder / WEIGHTS_FILE}: {error}") from error
    networks = {}
    for role, part in card.parts.items():
        prefix = f"{role}."
        own = {k.removeprefix(prefix): v for k, v in weights.items() if k.startswith(prefix)}
        try:
            network = build_network(part)
            network.load_state_dict(own)
        except (RuntimeError, TypeError, ValueError) as error:
            cause = " ".join(str(error).split())[:300]
            raise InputError(f"{folder}: the {role} does not fit its card: {cause}") from error
        if not isinstance(network, _PROTOCOLS[role]):
            raise InputError(f"{folder}: a {part.architecture} cannot serve as {role}")
        networks[role] = network.eval()
    return Bundle(card, networks)


@cache
def bundled() -> Bundle:
    """The model shipped with Nightwave."""
    return load_bundle(BUNDLED_DIR)
