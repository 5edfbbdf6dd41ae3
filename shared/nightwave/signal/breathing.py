"""Breathing as the steps of an analysis and the bundled networks take it."""

from dataclasses import dataclass

from nightwave.signal.spectrum import Spectra
from nightwave.signal.windows import Floats, Mask


@dataclass(frozen=True, eq=False)
class Breathing:
    grid: Floats
    epochs: Spectra
    # Epochs with a body in them, and epochs with a rhythm too steady for one.
    usable: Mask
    machine: Mask


@dataclass(frozen=True, eq=False)
class Latest:
    """A row for each new epoch, stream after stream."""

    counts: list[int]
    windows: Floats
    epochs: Spectra
    usable: Mask
    machine: Mask
