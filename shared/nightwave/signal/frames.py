"""What a sensor measures, before it is turned into breathing."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from nightwave.errors import InputError
from nightwave.signal.recording import Samples, Sensor, SignalKind


class Kind(StrEnum):
    """What one frame holds. The order is the binary wire format's code: only append."""

    DISPLACEMENT = "displacement"
    AIRFLOW = "airflow"
    IQ = "iq"
    IQ_BINS = "iq_bins"
    FMCW = "fmcw"
    LOCATION = "location"
    CHEST = "chest"
    ABDOMEN = "abdomen"
    SPO2 = "spo2"
    PULSE = "pulse"
    POSITION = "position"
    PRESENCE = "presence"

    @property
    def is_breathing(self) -> bool:
        """The values are a breathing wave as they stand."""
        return self in (Kind.DISPLACEMENT, Kind.AIRFLOW, Kind.CHEST, Kind.ABDOMEN)

    @property
    def is_radar(self) -> bool:
        """The frames are raw radar, which must be demodulated."""
        return bool(FRAME_AXES[self])

    @property
    def shows_breathing(self) -> bool:
        return self.is_breathing or self.is_radar

    @property
    def shows_bed(self) -> bool:
        """The frames can tell whether somebody is in the bed."""
        return self.shows_breathing or self is Kind.PRESENCE

    @property
    def signal_kind(self) -> SignalKind:
        """The signal of a night that these frames become. Presence becomes none."""
        is_general = self.is_radar or self is Kind.DISPLACEMENT
        return SignalKind.BREATHING if is_general else SignalKind(self.value)

    @property
    def sensor(self) -> Sensor:
        """The sensor, as far as the kind tells it."""
        if self in (Kind.CHEST, Kind.ABDOMEN):
            return Sensor.BELT
        if self is Kind.AIRFLOW:
            return Sensor.AIRFLOW
        return Sensor.RADAR if self.is_radar else Sensor.UNKNOWN

    @classmethod
    def carrying(cls, signal_kind: SignalKind) -> "Kind":
        """Find the kind of frames in which a signal is sent.

        Args:
            signal_kind: What the signal measures.

        Returns:
            That kind.
        """
        return cls.DISPLACEMENT if signal_kind is SignalKind.BREATHING else cls(signal_kind.value)


# A frame's axes: a name where any length will do, a number where the length is fixed.
FRAME_AXES: dict[Kind, tuple[str | int, ...]] = {
    Kind.DISPLACEMENT: (),
    Kind.AIRFLOW: (),
    Kind.IQ: (2,),
    Kind.IQ_BINS: ("antennas", "bins", 2),
    Kind.FMCW: ("antennas", "chirp samples"),
    # Each target: range in metres, angle in degrees, I, Q; NaN in an empty slot.
    Kind.LOCATION: ("targets", 4),
    Kind.CHEST: (),
    Kind.ABDOMEN: (),
    Kind.SPO2: (),
    Kind.PULSE: (),
    Kind.POSITION: (),
    # 1 where the sensor sees somebody in the bed, and 0 where it sees nobody.
    Kind.PRESENCE: (),
}


def check_shape(kind: Kind, shape: tuple[int, ...]) -> None:
    """Check that an array could hold frames of this kind.

    Args:
        kind: What each frame holds.
        shape: The array's shape, time first.

    Raises:
        InputError: It could not.
    """
    axes = ("frames", *FRAME_AXES[kind])
    if len(shape) != len(axes) or any(
        length != axis if isinstance(axis, int) else length < 1
        for axis, length in zip(axes, shape, strict=True)
    ):
        wanted = " x ".join(map(str, axes))
        raise InputError(f"{kind} values are {wanted}, not {' x '.join(map(str, shape)) or 'one'}")


@dataclass(frozen=True, eq=False)
class Frames:
    """Evenly spaced frames of one kind, time first. A missing frame is NaN.

    Raises:
        InputError: The shape of `values` does not fit the kind.
    """

    kind: Kind
    """What each frame holds."""
    values: Samples
    """The frames, with the axes that `FRAME_AXES` gives for their kind."""
    rate_hz: float
    """Frames a second."""
    start: datetime | None = None
    """The time of the first frame, where it is known."""

    def __post_init__(self) -> None:
        check_shape(self.kind, self.values.shape)

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz
