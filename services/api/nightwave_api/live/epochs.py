"""Moved to schemas."""

from nightwave_api.live.schemas import EpochView

__all__ = ["EpochView"]
