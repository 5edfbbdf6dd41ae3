"""Each second of each track: a moving person, a stationary one, or nobody."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from nightwave.signal.frames import Frames
from nightwave.signal.windows import Floats, Mask
from nightwave.sleep.room._tracks import Complexes, follow

# Long enough to span an apnea, and for no person to flail all through it.
HABIT_S = 180
_SETTLING_S = 45
_RESTLESS_JERK = 0.55
_RESTING_JERK = 0.2
_LEAST_REST = 0.03
_WALK_M_IN_4_S = 1.5
_JUMP_M = 1.0
_LEAST_BREATH_RAD = 0.01


@dataclass(frozen=True, eq=False)
class Tags:
    """What each track is doing. Arrays are seconds by tracks, except for the last two."""

    # (x, y); a stationary person's is averaged over their stay, which cancels most of its error.
    places_m: Floats
    moving: Mask
    stationary: Mask
    # Frames by tracks.
    echoes: Complexes
    second_of_frame: NDArray[np.intp]


def tag(frames: Frames) -> Tags:
    """Tell moving and stationary people from fans and furniture."""
    places, echoes = follow(frames)
    time_s = np.arange(len(places)) / frames.rate_hz + 1e-6
    second = time_s.astype(np.intp)
    place = _cell_means(places, second)
    seen = ~np.isnan(place)

    # Breathing changes the phase's speed gradually; limbs and fan blades scatter it.
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.angle(echoes * np.roll(echoes, 1, axis=0).conj())
    steps[0] = np.nan
    jerk = _cell_means(1 - np.cos(steps - np.roll(steps, 1, axis=0)), second)
    lately = _running_mean(jerk, 3)
    restless = lately > _RESTLESS_JERK
    padded = np.pad(place, ((2, 2), (0, 0)), mode="edge")
    walking = (np.abs(padded[4:] - padded[:-4]) > _WALK_M_IN_4_S) & ~(lately < _RESTLESS_JERK / 2)
    jumps = np.abs(np.diff(_held(place), axis=0, prepend=place[:1])) > _JUMP_M
    # What a track did before it jumped was done by something else.
    objects = jumps | walking
    resting = np.where(np.isnan(jerk), np.nan, _running_mean(jerk, 11) < _RESTING_JERK)
    machine = _running_mean(resting, HABIT_S, objects) < _LEAST_REST
    # Somebody who has just arrived has been restless all along, but unlike a fan, not for long.
    machine &= _run_lengths(objects, seen) > HABIT_S / 2
    moving = seen & (walking | restless) & ~machine
    calm = seen & ~moving & ~machine

    # A radar that gives no echoes leaves only the places to go by.
    silent = np.isnan(_running_mean(jerk, HABIT_S))
    stationary = calm & (silent | _breathes(steps, time_s, calm, objects))
    settled = _running_mean(np.where(calm, place, np.nan), 2 * _SETTLING_S, jumps | moving)
    place = np.where(calm, settled, place)
    return Tags(np.stack([place.real, place.imag], axis=-1), moving, stationary, echoes, second)


def _breathes(steps: NDArray[np.float32], time_s: Floats, calm: Mask, breaks: Mask) -> Mask:
    """Where a track breathes: keeps its direction for half a second, as noise does not."""
    phase = np.cumsum(np.nan_to_num(steps), axis=0, dtype=np.float64)
    halves = _held(_cell_means(phase, (2 * time_s).astype(np.intp), 2 * len(calm)))
    speed = np.diff(halves, axis=0, prepend=halves[:1])
    if len(time_s) < 1.9 * len(calm):
        # Too few frames to show a direction: any swing will have to do.
        speed = ndimage.uniform_filter1d(speed, 2, axis=0)
    first, then = speed[0::2], speed[1::2]
    power = _running_mean(np.where(calm, (first**2 + then**2) / 2, np.nan), HABIT_S, breaks)
    kept = _running_mean(np.where(calm, first * then, np.nan), HABIT_S, breaks)
    return np.asarray((kept > 0.05 * power) & (power > _LEAST_BREATH_RAD**2))


def _cell_means(values: NDArray[np.inexact], cell: NDArray[np.intp], cells: int = 0) -> Floats:
    """The mean of the known rows in each cell; `cell` never falls."""
    edges = np.searchsorted(cell, np.arange(max(cells, cell[-1] + 1) + 1))
    sums, counts = (np.diff(total[edges], axis=0) for total in _totals(values))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _totals(values: NDArray[np.inexact]) -> tuple[Floats, Floats]:
    """Running sums and counts of the known values, with a first row of zeros."""
    known = ~np.isnan(values)
    wide = np.where(known, values, 0).astype(np.result_type(values, np.float64))
    sums, counts = (np.pad(part.cumsum(axis=0), ((1, 0), (0, 0))) for part in (wide, known))
    return sums, counts


def _bounds(breaks: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each row, the latest break up to it and the first after it."""
    row = np.arange(len(breaks))[:, None]
    first = np.maximum.accumulate(np.where(breaks, row, 0), axis=0)
    later = np.where(np.roll(breaks, -1, axis=0), row + 1, len(breaks))
    return first, np.minimum.accumulate(later[::-1], axis=0)[::-1]


def _between(totals: Floats, low: NDArray[np.intp], high: NDArray[np.intp]) -> Floats:
    return np.take_along_axis(totals, high, axis=0) - np.take_along_axis(totals, low, axis=0)


def _running_mean(values: Floats, size: int, breaks: Mask | None = None) -> Floats:
    """The mean of the known values in a centred window that reaches across no break."""
    row = np.arange(len(values))[:, None]
    first, stop = (0, len(values)) if breaks is None else _bounds(breaks)
    low, high = np.maximum(row - size // 2, first), np.minimum(row + size // 2 + 1, stop)
    sums, counts = (_between(total, low, high) for total in _totals(values))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _run_lengths(breaks: Mask, seen: Mask) -> Floats:
    """How many rows are seen between the breaks on either side."""
    return _between(np.pad(seen.cumsum(axis=0), ((1, 0), (0, 0))), *_bounds(breaks))


def _held(values: Floats) -> Floats:
    """Each NaN replaced by the last known value above it."""
    latest, _ = _bounds(~np.isnan(values))
    return np.take_along_axis(values, latest, axis=0)
