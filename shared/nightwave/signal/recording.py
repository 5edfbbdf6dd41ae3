"""A night's signals, whatever they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum, StrEnum

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError

Samples = NDArray[np.float32]

MIN_RATE_HZ = 1.0
"""The slowest breathing signal that can be analysed."""
# A logger's loop that sleeps for a second runs slower than 1 Hz by the time its work takes.
SLOWEST_CLOCK = 0.9


class Sensor(StrEnum):
    """The kind of sensor that a breathing signal comes from."""

    BELT = "belt"
    AIRFLOW = "airflow"
    RADAR = "radar"
    UNKNOWN = "unknown"


class SignalKind(StrEnum):
    """What a signal of a night measures."""

    CHEST = "chest"
    ABDOMEN = "abdomen"
    BREATHING = "breathing"
    """A radar, a belt whose place is unknown, or breathing of an unknown kind."""
    AIRFLOW = "airflow"
    SPO2 = "spo2"
    """Percent."""
    PULSE = "pulse"
    """Beats a minute."""
    POSITION = "position"
    """The codes of `Position`."""

    @property
    def is_breathing(self) -> bool:
        return self not in (SignalKind.SPO2, SignalKind.PULSE, SignalKind.POSITION)


class Position(IntEnum):
    """The values of a position signal. NaN is an unknown position."""

    SUPINE = 1
    LEFT = 2
    RIGHT = 3
    PRONE = 4
    UPRIGHT = 5


@dataclass(frozen=True, eq=False)
class Signal:
    """One signal of a night as it was recorded, at its own rate. NaN is a missing sample.

    Raises:
        InputError: The rate is not above 0, or `values` is not one row.
    """

    kind: SignalKind
    """What it measures."""
    values: Samples
    """Its samples, as one row of float32."""
    rate_hz: float
    """Samples a second."""
    label: str
    """Its name in the file, which the report repeats."""
    sensor: Sensor = Sensor.UNKNOWN
    """The kind of sensor, where it is breathing."""
    onset_s: float = 0.0
    """Seconds from the recording's first sample to this signal's."""
    clock_offset_s: float | None = None
    """Of a signal from a second device: how far its clock was found to be ahead, which `onset_s`
    already allows for. None where the signals gave no estimate, or the device is the same."""
    source: str | None = None
    """The second device or file that it came from."""

    def __post_init__(self) -> None:
        _check_row(self.label, self.values, self.rate_hz)

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz

    @property
    def can_show_breaths(self) -> bool:
        """Whether it is breathing, and sampled fast enough to be analysed."""
        return self.kind.is_breathing and self.rate_hz >= SLOWEST_CLOCK * MIN_RATE_HZ


@dataclass(frozen=True, eq=False)
class Presence:
    """What a sensor says of its bed: 1 where it sees somebody, and 0 where it sees nobody.

    Any other value, such as NaN, says that it does not know. The analysis takes this as evidence
    and not as certain, since such a flag can drop for a minute or stick for hours.
    """

    values: Samples
    """The flag, as one row of float32."""
    rate_hz: float
    """Samples a second."""
    onset_s: float = 0.0
    """Seconds from the recording's first sample to the first of these."""

    def __post_init__(self) -> None:
        _check_row("presence", self.values, self.rate_hz)

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly sampled breathing in any unit and polarity, and the signals recorded beside it.

    NaN is a missing sample. A recording of oximetry alone has only NaN in `values`.

    Raises:
        InputError: The rate is under 1 Hz, or `values` is not one row.
    """

    values: Samples
    """The breathing, as one row of float32."""
    rate_hz: float
    """Samples a second, from 1 up."""
    start: datetime | None = None
    """The time of the first sample. It is naive where a file gives no zone."""
    sensor: Sensor = Sensor.UNKNOWN
    """The kind of sensor that `values` comes from."""
    channels: tuple[str, ...] = ()
    """Names of the source's channels that `values` was made from."""
    warnings: tuple[str, ...] = ()
    """What was assumed or repaired on the way here; these end up in the report."""
    belts: Mapping[str, Samples] = field(default_factory=dict)
    """The "chest" and "abdomen" on the grid of `values`, for models that take them apart."""
    present: NDArray[np.bool_] | None = None
    """For each sample, whether somebody is in bed, from sensors that can tell."""
    moving: NDArray[np.bool_] | None = None
    """For each sample, whether the body is moving, likewise."""
    signals: tuple[Signal, ...] = ()
    """Every signal as it was recorded. `values` is made from those that are breathing; where none
    is listed, `values` is itself the one breathing signal."""
    age_years: float | None = None
    """The sleeper's age on that night, where it is known."""
    entry_observed: bool = True
    """False where the night was cut from a stream that had no usable data just before it."""
    exit_observed: bool = True
    """The same, just after it."""
    presence: Presence | None = None
    """A sensor's own flag. `present` is what demodulation has found, and is believed as it
    stands."""

    def __post_init__(self) -> None:
        if not (np.isfinite(self.rate_hz) and self.rate_hz >= SLOWEST_CLOCK * MIN_RATE_HZ):
            raise InputError(
                f"breathing needs a sampling rate of at least {MIN_RATE_HZ:g} Hz, "
                f"not {self.rate_hz:g} Hz"
            )
        if self.values.ndim != 1:
            raise InputError(f"breathing is one row of samples, not shape {self.values.shape}")

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz

    @property
    def all_signals(self) -> tuple[Signal, ...]:
        """`signals`, with `values` first among them where it is the only breathing there is."""
        if any(each.kind.is_breathing for each in self.signals) or np.isnan(self.values).all():
            return self.signals
        kind = SignalKind.AIRFLOW if self.sensor is Sensor.AIRFLOW else SignalKind.BREATHING
        label = " + ".join(self.channels) or kind.value.capitalize()
        return (Signal(kind, self.values, self.rate_hz, label, self.sensor), *self.signals)


def _check_row(label: str, values: Samples, rate_hz: float) -> None:
    if not (np.isfinite(rate_hz) and rate_hz > 0):
        raise InputError(f"{label} needs a positive sampling rate, not {rate_hz:g}")
    if values.ndim != 1:
        raise InputError(f"{label} is one row of samples, not shape {values.shape}")
