"""The stable path of `LiveStager`, which stages many beds as they sleep."""

from nightwave.analysis.epochs import StagedEpoch as LiveEpoch
from nightwave.analysis.epochs import describe_epochs
from nightwave.analysis.live import WARMUP_S, BedState, LiveStager
from nightwave.sleep.hypnogram import SCORED_STAGES

__all__ = ["SCORED_STAGES", "WARMUP_S", "BedState", "LiveEpoch", "LiveStager", "describe_epochs"]
