"""Handing a network the work that judging has already done, if it can start from that."""

from typing import Protocol, runtime_checkable

from nightwave.models.roles import EventDetector, Probabilities, Stager
from nightwave.signal.breathing import Breathing
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Floats
from nightwave.sleep.events import Event


@runtime_checkable
class _BreathingStager(Protocol):
    def stage_breathing(self, breathing: Breathing) -> Probabilities: ...


@runtime_checkable
class _BreathingDetector(Protocol):
    def detect_in_grid(self, grid: Floats) -> list[Event]: ...


def stage_judged(stager: Stager, clean: Recording, breathing: Breathing) -> Probabilities:
    """Stage a recording whose `Breathing` is at hand."""
    if isinstance(stager, _BreathingStager):
        return stager.stage_breathing(breathing)
    return stager.stage(clean)


def detect_judged(detector: EventDetector, clean: Recording, breathing: Breathing) -> list[Event]:
    """Detect the events of a recording whose `Breathing` is at hand."""
    if isinstance(detector, _BreathingDetector):
        return detector.detect_in_grid(breathing.grid)
    return detector.detect(clean)
