"""From whatever a bed's sensor sends to its breathing, over a stretch of time or as it arrives."""

from typing import NamedTuple

from nightwave.errors import InputError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.radar import LiveDemodulator, demodulate
from nightwave.signal.recording import Recording
from nightwave.sleep.room import BedArea, LiveBed, bed_recording


class Site(NamedTuple):
    """Where a discovered bed stands, and the other beds under the same radar."""

    area: BedArea
    others: tuple[BedArea, ...]


def breathing(frames: Frames, site: Site | None = None) -> Recording:
    """The breathing that the frames show. Locations need the `site` of one bed."""
    if not frames.kind.shows_breathing:
        raise InputError(f"{frames.kind} is not a breathing signal")
    if frames.kind.is_breathing:
        return Recording(frames.values, frames.rate_hz, frames.start, frames.kind.sensor)
    if frames.kind is not Kind.LOCATION:
        return demodulate(frames)
    if site is None:
        raise InputError("this radar watches a whole room: assign one of its discovered beds")
    return bed_recording(frames, *site)


def is_watched(kind: Kind, site: Site | None) -> bool:
    """Whether frames of this kind show the breathing in a bed.

    Locations are of a whole room, so only a discovered bed, which has a `site`, reads them.
    """
    return kind.shows_breathing and (kind is Kind.LOCATION) == (site is not None)


class LiveBreathing:
    """Turns frames into breathing as they arrive, for one kind, shape and rate of frames."""

    def __init__(self, site: Site | None = None) -> None:
        self._radar = LiveDemodulator() if site is None else LiveBed(*site)

    def push(self, frames: Frames) -> Recording:
        return breathing(frames) if frames.kind.is_breathing else self._radar.push(frames)
