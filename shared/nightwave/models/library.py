"""The models installed on this machine, and the one in use."""

import re
import shutil
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel, ValidationError

from nightwave.errors import InputError
from nightwave.models.card import Card
from nightwave.paths import models_dir

if TYPE_CHECKING:
    from nightwave.models.bundle import Bundle

# Always means the model shipped with Nightwave.
BUNDLED = "bundled"

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
_CHOICE_FILE = ".in-use.json"


class _Choice(BaseModel):
    format_version: Literal[1] = 1
    name: str


def resolve_bundle(name_or_path: str | None = None) -> "Bundle":
    """Load a model.

    Weights are read again only when their files have changed, so a worker can ask for each night.

    Args:
        name_or_path: An installed model's name or a bundle's folder; by default the model in use.

    Returns:
        Its bundle.

    Raises:
        InputError: There is no such model, or its files are damaged.
    """
    from nightwave.models.bundle import CARD_FILE, WEIGHTS_FILE, bundled

    wanted = name_in_use() if name_or_path is None else name_or_path
    folder = _folder_of(wanted)
    if folder is None:
        return bundled()
    files = [path.stat() for path in (folder / CARD_FILE, folder / WEIGHTS_FILE) if path.exists()]
    return _load(folder, tuple((file.st_ino, file.st_size, file.st_mtime_ns) for file in files))


def installed_cards() -> dict[str, Card]:
    """The card of each model that `resolve_bundle` knows by name, the bundled one first."""
    from nightwave.models.bundle import BUNDLED_DIR, read_card

    cards = {BUNDLED: read_card(BUNDLED_DIR)}
    for name in _installed_names():
        try:
            cards[name] = read_card(models_dir() / name)
        except InputError:
            continue  # A damaged model says what is wrong when it is asked for by name.
    return cards


def name_in_use() -> str:
    """The name of the default model."""
    path = models_dir() / _CHOICE_FILE
    try:
        return _Choice.model_validate_json(path.read_bytes()).name
    except FileNotFoundError:
        return BUNDLED
    except ValidationError as error:
        raise InputError(
            f"{path} is damaged; choose a model with `nightwave models use`"
        ) from error


def use(name_or_path: str) -> str:
    """Make a model the default, installing it first if it is a folder. Returns its name."""
    bundle = resolve_bundle(name_or_path)
    if _folder_of(name_or_path) is None:
        name = BUNDLED
    else:
        name = name_or_path if name_or_path in _installed_names() else install(bundle)
    models_dir().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=models_dir()) as scratch:
        draft = Path(scratch) / _CHOICE_FILE
        draft.write_text(_Choice(name=name).model_dump_json(), "utf-8")
        draft.replace(models_dir() / _CHOICE_FILE)
    return name


def install(bundle: "Bundle") -> str:
    """Keep a bundle under its card's name, which is returned.

    Stored reports may name an earlier version, so that one is kept as NAME-VERSION.
    """
    name = bundle.card.name
    if name == BUNDLED:
        raise InputError(f"the name {BUNDLED!r} belongs to the model shipped with Nightwave")
    target = models_dir() / name
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as scratch:
        draft = Path(scratch) / "new"
        bundle.save(draft)
        if target.exists():
            earlier = _earlier_version(target, bundle.card)
            if earlier is None:
                earlier = Path(scratch) / "old"
            elif earlier.exists():
                shutil.rmtree(earlier)
            target.rename(earlier)
        draft.rename(target)
    return name


def _earlier_version(folder: Path, card: Card) -> Path | None:
    """Where the model in `folder` moves to; None if it is the same version, or unreadable."""
    from nightwave.models.bundle import read_card

    try:
        version = read_card(folder).version
    except InputError:
        return None
    suffix = re.sub(r"[^A-Za-z0-9._-]", "-", version)[:16]
    return None if version == card.version else folder.with_name(f"{folder.name[:47]}-{suffix}")


def _installed_names() -> list[str]:
    folders = models_dir().iterdir() if models_dir().is_dir() else ()
    return sorted(path.name for path in folders if _NAME.fullmatch(path.name) and path.is_dir())


def _folder_of(name_or_path: str) -> Path | None:
    """The folder of a model; None stands for the bundled one."""
    from nightwave.models.bundle import BUNDLED_DIR, read_card

    if name_or_path == BUNDLED:
        return None
    if name_or_path in _installed_names():
        return (models_dir() / name_or_path).resolve()
    if name_or_path and (folder := Path(name_or_path).expanduser()).is_dir():
        return folder.resolve()
    if BUNDLED_DIR.is_dir() and name_or_path == read_card(BUNDLED_DIR).name:
        return None
    known = ", ".join([BUNDLED, *_installed_names()])
    raise InputError(f"no model or bundle folder is called {name_or_path!r}; installed: {known}")


@lru_cache(maxsize=2)
def _load(folder: Path, _stamp: object) -> "Bundle":
    from nightwave.models.bundle import load_bundle

    return load_bundle(folder)
