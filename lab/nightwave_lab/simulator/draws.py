"""Random tracks and draws that the simulator's parts share."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

from nightwave.signal.windows import Floats

FITTED_FILE = Path(__file__).with_name("fitted.json")


@cache
def fitted() -> dict[str, Any]:
    """Parameters of real scorings; `python -m nightwave_lab.bundled.fit` makes them."""
    parameters: dict[str, Any] = json.loads(FITTED_FILE.read_text("utf-8"))
    return parameters


def red_noise(rng: np.random.Generator, length: int, memory: float) -> Floats:
    """Noise of unit variance that forgets its past in `memory` samples."""
    keep = np.exp(-1 / memory)
    shocks = rng.standard_normal(length) * np.sqrt(1 - keep**2)
    shocks[:1] = rng.standard_normal()
    return np.asarray(lfilter([1.0], [1.0, -keep], shocks))


def low_pass(track: Floats, memory: float) -> Floats:
    """`track` through a first-order low-pass with a time constant of `memory` samples."""
    keep = np.exp(-1 / memory)
    return np.asarray(lfilter([1 - keep], [1.0, -keep], track - track[0]) + track[0])


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
