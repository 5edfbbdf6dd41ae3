"""Where Nightwave keeps things on this machine."""

import os
import tempfile
from pathlib import Path

from platformdirs import user_data_path


def data_dir() -> Path:
    return Path(os.environ.get("NIGHTWAVE_DATA_DIR") or user_data_path("nightwave"))


def models_dir() -> Path:
    return Path(os.environ.get("NIGHTWAVE_MODELS_DIR") or data_dir() / "models")


def write_private(path: Path, text: str) -> None:
    """Replace a file in one step, readable by its owner alone."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    Path(draft).replace(path)
