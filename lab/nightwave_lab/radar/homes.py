"""Simulated homes as a locating radar reports them, with the true beds, entries and exits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Floats, Mask
from nightwave.sleep.room import BedArea, RoomSummary, summarize
from nightwave_lab.radar.echoes import complex_noise, unit_breaths
from nightwave_lab.radar.routines import (
    DAY_S,
    Routine,
    Stay,
    draw_furniture,
    draw_routine,
    draw_stays,
)

Complexes = NDArray[np.complex128]

# The 90th percentile of a round Gaussian error's length, in standard deviations of one axis.
_P90_SIGMAS = 2.146


@dataclass(frozen=True, eq=False)
class SimulatedBed:
    centre_m: tuple[float, float]
    # (entry, exit) in seconds from the first frame.
    stays_s: tuple[Stay, ...]
    # Per frame: the sleeper's breathing, and whether they are in this bed.
    chest_rad: Floats
    present: Mask


@dataclass(frozen=True, eq=False)
class Home:
    """A simulated home's frames, and the truth about its beds."""

    frames: Frames
    """What the radar reported."""
    beds: tuple[SimulatedBed, ...]
    """Where each bed is, and when it was slept in."""
    error_p90_m: float
    """The 90th centile of the radar's error of location."""

    def between(self, start_s: float, end_s: float) -> Frames:
        """Cut out some of the frames.

        Args:
            start_s: From so many seconds after the first.
            end_s: Until so many.

        Returns:
            Those frames, without a start time.
        """
        frames = self.frames
        span = slice(round(start_s * frames.rate_hz), round(end_s * frames.rate_hz))
        return Frames(frames.kind, frames.values[span], frames.rate_hz)

    def summaries(self, days: int) -> list[RoomSummary]:
        """Summarise the room day by day.

        Args:
            days: How many days.

        Returns:
            What `discover_beds` takes.
        """
        return [summarize(self.between(day * DAY_S, (day + 1) * DAY_S)) for day in range(days)]

    def bed_under(self, area: BedArea) -> int | None:
        """Find the true bed that an area lies on.

        Args:
            area: A bed that was found.

        Returns:
            The index of the bed whose middle is within half a bed's width, or None.
        """
        apart_m = [math.dist(area.centre_m, bed.centre_m) for bed in self.beds]
        return int(np.argmin(apart_m)) if min(apart_m) < 0.5 else None


def simulate_home(
    seed: int,
    days: float = 7,
    *,
    beds: int | None = None,
    stays_s: Sequence[Sequence[Stay]] | None = None,
    breathing: Recording | None = None,
    rate_hz: float = 2.0,
    start: datetime | None = None,
) -> Home:
    """Simulate a home with one or two beds, a couch, a desk and a fan, from noon on.

    The desk and the second bed stand 1.4 to 2.6 m from the first bed, and the fan 1 to 2 m. Errors
    of location have a 90th centile of 0.5 to 1 m, and there are ghosts and lost targets. People
    nap, go to the bathroom and change clothes beside the bed. Sleepers move 2 to 16 times an hour,
    and seated people 30 to 90 times.

    Args:
        seed: Each gives another home.
        days: For how long.
        beds: One or two; by default drawn at random.
        stays_s: Each bed's stays, in order, in place of drawn ones.
        breathing: Is played in a loop by every sleeper, each from a different point, in place of
            plain regular breaths.
        rate_hz: Frames a second.
        start: The time of the first frame.

    Returns:
        The radar's frames, and the truth about the beds.
    """
    rng = np.random.default_rng(seed)
    count = len(stays_s) if stays_s else beds or int(rng.integers(1, 3))
    furniture = draw_furniture(rng, count)
    error_m = rng.uniform(0.5, 1.0)
    seconds = round(days * DAY_S)
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    targets, truths = [], []
    for bed, place in enumerate(furniture.beds):
        drawn = stays_s[bed] if stays_s else draw_stays(rng, int(np.ceil(days)))
        stays = tuple((entry, min(exit_, seconds)) for entry, exit_ in drawn if entry < seconds)
        chest = _chest_rad(rng, time_s, breathing)
        routine = draw_routine(rng, furniture, bed, stays, seconds)
        person = _person(rng, routine, chest, time_s, error_m)
        targets += [person] if bed else [person, _ghost(rng, *person, time_s)]
        present = np.searchsorted(np.ravel(stays), time_s, side="right") % 2 == 1
        truths.append(SimulatedBed((place.real, place.imag), stays, chest, present))
    targets.append(_fan(rng, furniture.fan, time_s, error_m))
    frames = Frames(Kind.LOCATION, _report(rng, targets), rate_hz, start)
    return Home(frames, tuple(truths), error_m)


def _red_noise(rng: np.random.Generator, count: int, memory: float) -> Complexes:
    """Noise of unit variance on each axis that forgets its past in `memory` samples."""
    keep = np.exp(-1 / memory)
    return np.asarray(signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], complex_noise(rng, count)))


def _error(rng: np.random.Generator, time_s: Floats, p90_m: float) -> Complexes:
    """A position's error. As with multipath, half lasts seconds and half most of a minute."""
    seconds = int(time_s[-1]) + 2
    error = (
        (_red_noise(rng, seconds, 4) + _red_noise(rng, seconds, 40)) * p90_m / _P90_SIGMAS / 2**0.5
    )
    return np.asarray(np.interp(time_s, np.arange(seconds), error))


def _spells(rng: np.random.Generator, time_s: Floats, every_s: float, longest_s: float) -> Mask:
    starts = rng.uniform(0, time_s[-1], rng.poisson(time_s[-1] / every_s))
    spells = np.zeros(len(time_s), dtype=bool)
    for start_s in starts:
        end_s = start_s + rng.uniform(0.1, 1) * longest_s
        spells[slice(*np.searchsorted(time_s, (start_s, end_s)))] = True
    return spells


def _chest_rad(rng: np.random.Generator, time_s: Floats, breathing: Recording | None) -> Floats:
    """The chest's phase: one or two millimetres at 24 GHz, which a low frame rate can follow."""
    depth_rad = rng.uniform(0.8, 1.8)
    if breathing is not None:
        looped_s = (time_s + rng.uniform(0, breathing.duration_s)) % breathing.duration_s
        return depth_rad * unit_breaths(breathing, looped_s)
    knots_s = np.arange(0, time_s[-1] + 10, 5)
    change = np.interp(time_s, knots_s, _red_noise(rng, len(knots_s), 6))
    turns = np.cumsum(np.diff(time_s, prepend=0) * rng.uniform(0.2, 0.3) * (1 + 0.06 * change.real))
    paused = _spells(rng, time_s, 3600 / rng.uniform(1, 30), 45)
    return np.asarray(depth_rad / 2 * (1 + 0.1 * change.imag) * np.sin(2 * np.pi * turns) * ~paused)


def _person(
    rng: np.random.Generator, routine: Routine, chest_rad: Floats, time_s: Floats, error_m: float
) -> tuple[Complexes, Complexes]:
    second = time_s.astype(np.intp)
    restless = routine.restless[second]
    place = np.interp(time_s, np.arange(len(routine.place)), routine.place)
    place += _error(rng, time_s, error_m)
    place[_spells(rng, time_s, 1800, 40) & ~restless] = np.nan
    posture = np.cumsum(np.diff(restless, prepend=False))
    reflection = rng.uniform(0.6, 1.4, posture[-1] + 1) * np.exp(7j * rng.random(posture[-1] + 1))
    echo = reflection[posture] * np.exp(1j * chest_rad)
    echo[restless] = complex_noise(rng, int(restless.sum()))
    return place, echo


def _ghost(
    rng: np.random.Generator, place: Complexes, echo: Complexes, time_s: Floats
) -> tuple[Complexes, Complexes]:
    """Now and then, a weaker copy of a person that came by way of a wall."""
    further = place * (1 + rng.uniform(1.2, 2.5) / np.abs(place)) * np.exp(1j * rng.normal(0, 0.2))
    return np.where(_spells(rng, time_s, 900, 30), further, np.nan), 0.4j * echo


def _fan(
    rng: np.random.Generator, place: complex, time_s: Floats, error_m: float
) -> tuple[Complexes, Complexes]:
    """A fan that runs for most of each day, night included."""
    running = (time_s - rng.uniform(0, 8) * 3600) % DAY_S < rng.uniform(16, 30) * 3600
    blades = rng.uniform(1, 3) * np.sin(2 * np.pi * rng.uniform(8, 25) * time_s)
    echo = 1.5 * np.exp(1j * (blades + rng.normal(0, 0.6, len(time_s))))
    return np.where(running, place + _error(rng, time_s, error_m / 2), np.nan), echo


def _report(
    rng: np.random.Generator, targets: list[tuple[Complexes, Complexes]]
) -> NDArray[np.float32]:
    """What the radar reports: targets nearest first, with one in a hundred missed."""
    values = np.empty((len(targets[0][0]), len(targets), 4), dtype=np.float32)
    for slot, (place, echo) in enumerate(targets):
        seen = ~np.isnan(place) & (rng.random(len(place)) > 0.01)
        place, echo = (part[seen] + 0.03 * complex_noise(rng, seen.sum()) for part in (place, echo))
        angle_deg = np.rad2deg(np.arctan2(place.real, place.imag))
        values[:, slot] = np.nan
        values[seen, slot] = np.column_stack([np.abs(place), angle_deg, echo.real, echo.imag])
    return np.take_along_axis(values, np.argsort(values[..., :1], axis=1), axis=1)
