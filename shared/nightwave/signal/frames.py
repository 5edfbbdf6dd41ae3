"""What a sensor measures, before it is turned into breathing."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from nightwave.errors import InputError
from nightwave.signal.recording import Samples


class Kind(StrEnum):
    """What one frame holds. The order is the binary wire format's code: only append."""

    DISPLACEMENT = "displacement"
    AIRFLOW = "airflow"
    IQ = "iq"
    IQ_BINS = "iq_bins"
    FMCW = "fmcw"
    LOCATION = "location"

    @property
    def is_breathing(self) -> bool:
        return self in (Kind.DISPLACEMENT, Kind.AIRFLOW)


# A frame's axes: a name where any length will do, a number where the length is fixed.
FRAME_AXES: dict[Kind, tuple[str | int, ...]] = {
    Kind.DISPLACEMENT: (),
    Kind.AIRFLOW: (),
    Kind.IQ: (2,),
    Kind.IQ_BINS: ("antennas", "bins", 2),
    Kind.FMCW: ("antennas", "chirp samples"),
    # Each target: range in metres, angle in degrees, I, Q; NaN in an empty slot.
    Kind.LOCATION: ("targets", 4),
}


def check_shape(kind: Kind, shape: tuple[int, ...]) -> None:
    axes = ("frames", *FRAME_AXES[kind])
    if len(shape) != len(axes) or any(
        length != axis if isinstance(axis, int) else length < 1
        for axis, length in zip(axes, shape, strict=True)
    ):
        wanted = " x ".join(map(str, axes))
        raise InputError(f"{kind} values are {wanted}, not {' x '.join(map(str, shape)) or 'one'}")


@dataclass(frozen=True, eq=False)
class Frames:
    """Evenly spaced frames of one kind, time first. A missing frame is NaN."""

    kind: Kind
    values: Samples
    rate_hz: float
    start: datetime | None = None

    def __post_init__(self) -> None:
        check_shape(self.kind, self.values.shape)

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz
