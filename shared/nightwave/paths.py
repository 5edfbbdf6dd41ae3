"""Where Nightwave keeps things on this machine."""

import os
from pathlib import Path

from platformdirs import user_data_path


def data_dir() -> Path:
    return Path(os.environ.get("NIGHTWAVE_DATA_DIR") or user_data_path("nightwave"))


def models_dir() -> Path:
    return Path(os.environ.get("NIGHTWAVE_MODELS_DIR") or data_dir() / "models")
