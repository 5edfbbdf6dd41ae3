"""From whatever a bed's sensor sends to its breathing, over a stretch of time or as it arrives."""

from typing import NamedTuple

from nightwave.errors import InputError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.radar import LiveDemodulator, demodulate
from nightwave.signal.recording import Recording, Sensor
from nightwave.sleep.room import BedArea, LiveBed, bed_recording


class Site(NamedTuple):
    """Where a discovered bed stands, and the other beds under the same radar."""

    area: BedArea
    others: tuple[BedArea, ...]


def breathing(frames: Frames, site: Site | None = None) -> Recording:
    if frames.kind.is_breathing:
        sensor = Sensor.AIRFLOW if frames.kind is Kind.AIRFLOW else Sensor.UNKNOWN
        return Recording(frames.values, frames.rate_hz, frames.start, sensor)
    if frames.kind is not Kind.LOCATION:
        return demodulate(frames)
    if site is None:
        raise InputError("this radar watches a whole room: assign one of its discovered beds")
    return bed_recording(frames, *site)


def is_watched(kind: Kind, site: Site | None) -> bool:
    """Locations are of a room and belong to its discovered beds; all else is the stream's own."""
    return (kind is Kind.LOCATION) == (site is not None)


class LiveBreathing:
    """Causal; make a new one when the kind, shape or rate of the frames changes."""

    def __init__(self, site: Site | None = None) -> None:
        self._radar = LiveDemodulator() if site is None else LiveBed(*site)

    def push(self, frames: Frames) -> Recording:
        return breathing(frames) if frames.kind.is_breathing else self._radar.push(frames)
