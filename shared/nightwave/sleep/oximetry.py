"""Oxygen saturation over a night."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Oximetry:
    """docs/reports.md defines each figure."""

    odi3: float | None
    odi4: float | None
    mean_percent: float | None
    lowest_percent: float | None
    t90_min: float | None
    # Percent-minutes an hour.
    hypoxic_burden: float | None
    valid_min: float
    # What the indices are per hour of: without staged sleep, the time recorded.
    per_hour_of: Literal["sleep", "recording"]
    # Plainly so: such a night is never graded normal, and raises an alert.
    abnormal: bool
