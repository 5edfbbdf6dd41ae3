"""Targets put in a steady order: a radar may list the same person in any slot of any frame."""

import numpy as np
from numpy.typing import NDArray

from nightwave.errors import InputError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import MIN_RATE_HZ

Complexes = NDArray[np.complex64]

REACH_M = 15.0
_MOST_TRACKS = 8
# Squared metres. A target that jumps further than this allows is one gone and another come.
_LOST_COST = 1.0
_ECHO_COST = 0.25
_CHUNK = 16384


def follow(frames: Frames) -> tuple[Complexes, Complexes]:
    """Places (x + iy) and echoes, frames by tracks; NaN where a track has none."""
    if frames.kind is not Kind.LOCATION:
        raise InputError(f"beds are found in location frames, not {frames.kind}")
    if not 0.99 * MIN_RATE_HZ <= frames.rate_hz < np.inf:
        raise InputError(f"location needs at least one frame a second, not {frames.rate_hz:g}")
    range_m, angle_deg = frames.values[..., 0], frames.values[..., 1]
    seen = (range_m >= 0) & (range_m < REACH_M) & np.isfinite(angle_deg)
    # One track to spare, so that a newcomer need not take over from somebody who just left.
    tracks = min(_MOST_TRACKS, int(seen.sum(axis=1).max()) + 1, seen.shape[1])
    slots = np.argsort(~seen, axis=1, kind="stable")[:, :tracks]
    values = np.take_along_axis(frames.values, slots[..., None], axis=1).astype(np.float32)
    values[~np.take_along_axis(seen, slots, axis=1)] = np.nan
    values[~np.isfinite(values)] = np.nan
    angle = np.deg2rad(values[..., 1])
    places = (values[..., 0] * (np.sin(angle) + 1j * np.cos(angle))).astype(np.complex64)
    echoes = values[..., 2] + 1j * values[..., 3]

    order = np.tile(np.arange(tracks), (len(places), 1))
    for start in range(1, len(order), _CHUNK):
        stop = min(start + _CHUNK, len(order))
        order[start:stop] = _successors(places[start - 1 : stop], echoes[start - 1 : stop])
    # Composes every frame's permutation with all before it, in log(frames) passes.
    shift = 1
    while shift < len(order):
        order[shift:] = np.take_along_axis(order[shift:], order[:-shift], axis=1)
        shift *= 2
    return np.take_along_axis(places, order, axis=1), np.take_along_axis(echoes, order, axis=1)


def _successors(places: Complexes, echoes: Complexes) -> NDArray[np.intp]:
    """For each frame but the last, where each of its slots is in the next: closest pairs first."""
    count, tracks = len(places) - 1, places.shape[1]
    cost = np.abs(places[:-1, :, None] - places[1:, None, :]) ** 2
    old, new = echoes[:-1, :, None], echoes[1:, None, :]
    with np.errstate(invalid="ignore", over="ignore"):
        cost += _ECHO_COST * np.nan_to_num(np.abs(old - new) / (np.abs(old) + np.abs(new)))
    # A target that comes back after a missed frame takes the first free track, which is its own.
    cost = np.where(np.isnan(cost), _LOST_COST, cost)
    successors = np.empty((count, tracks), dtype=np.intp)
    frame = np.arange(count)
    for _ in range(tracks):
        source, target = np.divmod(cost.reshape(count, -1).argmin(axis=1), tracks)
        successors[frame, source] = target
        cost[frame, source, :] = cost[frame, :, target] = np.inf
    return successors
