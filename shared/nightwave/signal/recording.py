"""A breathing signal, whatever it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError

Samples = NDArray[np.float32]

MIN_RATE_HZ = 1.0


class Sensor(StrEnum):
    BELT = "belt"
    AIRFLOW = "airflow"
    RADAR = "radar"
    UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly sampled breathing in any unit and polarity. NaN is a missing sample."""

    values: Samples
    rate_hz: float
    # Naive where a file gives clock time without a zone; None where it gives none.
    start: datetime | None = None
    sensor: Sensor = Sensor.UNKNOWN
    # Names of the source's channels that `values` was made from.
    channels: tuple[str, ...] = ()
    # What was assumed or repaired on the way here; these end up in the report.
    warnings: tuple[str, ...] = ()
    # "chest" and "abdomen" on the grid of `values`, for models that take them apart.
    belts: Mapping[str, Samples] = field(default_factory=dict)
    # Per sample, from sensors that can tell: somebody is in bed; the body is moving.
    present: NDArray[np.bool_] | None = None
    moving: NDArray[np.bool_] | None = None

    def __post_init__(self) -> None:
        # A clock that runs slightly slow must not disqualify a 1 Hz sensor.
        if not (np.isfinite(self.rate_hz) and self.rate_hz >= 0.99 * MIN_RATE_HZ):
            raise InputError(
                f"breathing needs a sampling rate of at least {MIN_RATE_HZ:g} Hz, "
                f"not {self.rate_hz:g} Hz"
            )
        if self.values.ndim != 1:
            raise InputError(f"breathing is one row of samples, not shape {self.values.shape}")

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz
