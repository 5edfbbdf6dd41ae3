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
        """Stage a recording. The analysis masks unusable epochs itself.

        Args:
            recording: Breathing of at least one epoch.

        Returns:
            Each epoch's chances of wake, light, deep and REM.
        """
        ...


@runtime_checkable
class EventDetector(Protocol):
    """Finds apneas and hypopneas in a recording's one breathing signal."""

    def detect(self, recording: Recording) -> list[Event]:
        """Find the events.

        Args:
            recording: The night's breathing.

        Returns:
            The events, timed from the first sample.
        """
        ...


def stands_alone(detector: EventDetector) -> bool:
    """Tell whether a detector's events count where the depth of breathing does not bear them out.

    Args:
        detector: The detector.

    Returns:
        True for one that was taught and judged at a site, against airflow or a scorer.
    """
    return bool(getattr(detector, "stands_alone", False))


@runtime_checkable
class CausalStager(Protocol):
    """Stages each epoch from its past alone."""

    def new_state(self) -> Any:
        """Begin a bed.

        Returns:
            What is remembered of its past, which `advance` updates in place. It is a dataclass of
            numbers, arrays, deques of numbers and such dataclasses, so that it can be saved.
        """
        ...

    def advance(self, beds: Sequence[tuple[Any, Recording]]) -> list[Probabilities]:
        """Stage, in one batch, the whole epochs that follow each bed's state.

        Args:
            beds: Each bed's state, with its next whole epochs of signal.

        Returns:
            For each bed, each new epoch's chances of wake, light, deep and REM.
        """
        ...


@runtime_checkable
class WindowStager(Protocol):
    """A causal stager that can start from the windows which its caller has made anyway."""

    def advance_windows(self, states: Sequence[Any], latest: Latest) -> list[Probabilities]:
        """Do what `advance` does, for streams that have already been followed.

        Args:
            states: Each bed's state.
            latest: The windows of all their new epochs.

        Returns:
            The same as `advance`.
        """
        ...
