"""What a network must offer to fill a role in a bundle."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from nightwave.signal.breathing import Latest
from nightwave.signal.recording import Recording
from nightwave.sleep.events import Event

# One row per whole 30 s epoch, one column per entry of SCORED_STAGES.
Probabilities = NDArray[np.float32]


@runtime_checkable
class Stager(Protocol):
    """Stages a whole night at once."""

    def stage(self, recording: Recording) -> Probabilities:
        """Stage a recording of at least one epoch. The analysis masks unusable epochs itself."""
        ...


@runtime_checkable
class EventDetector(Protocol):
    """Finds apneas and hypopneas in a recording's one breathing signal."""

    def detect(self, recording: Recording) -> list[Event]: ...


def stands_alone(detector: EventDetector) -> bool:
    """Whether a detector's events count even where the depth of breathing does not bear them out.

    That is so for one that was taught and judged at a site, against airflow or a scorer.
    """
    return bool(getattr(detector, "stands_alone", False))


@runtime_checkable
class CausalStager(Protocol):
    """Stages each epoch from its past alone."""

    def new_state(self) -> Any:
        """What is remembered of one bed's past; `advance` updates it in place.

        It is a dataclass of numbers, arrays, deques of numbers and such dataclasses, so that it
        can be saved.
        """
        ...

    def advance(self, beds: Sequence[tuple[Any, Recording]]) -> list[Probabilities]:
        """Stage, in one batch, the whole epochs that follow each bed's state."""
        ...


@runtime_checkable
class WindowStager(Protocol):
    """A causal stager that can start from the windows which its caller has made anyway."""

    def advance_windows(self, states: Sequence[Any], latest: Latest) -> list[Probabilities]:
        """`advance`, for streams that have already been followed."""
        ...
