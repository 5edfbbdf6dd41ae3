"""What a sensor's word on presence is evidence of.

Such a flag drops for up to a minute with the sleeper there, and the wave may stop with it. That
is no absence. If breathing had already ceased, it is the rest of a pause; otherwise it is a hole.
"""

from typing import NamedTuple

import numpy as np

from nightwave.analysis.limits import Flag
from nightwave.signal.recording import Recording, Samples
from nightwave.signal.windows import Mask, at_rate, blanked, lasting, missing_samples, runs, widen
from nightwave.sleep.events import MIN_EVENT_S


class Sight(NamedTuple):
    """Masks over a recording's samples. In none of them, the sensor did not know."""

    somebody: Mask
    nobody: Mask
    # The flag was off for too short a time to be believed.
    dropped: Mask


class Drops(NamedTuple):
    """Masks over the samples that a sensor did not measure while its flag had dropped."""

    lost: Mask
    # Those that continue a pause, the level at which each rests, and where that is in doubt.
    paused: Mask
    levels: Samples
    unsure: Mask


def flags_of(recording: Recording) -> Samples | None:
    """The sensor's flag at each of a recording's samples: 1, 0 or NaN. None if it has none."""
    if (presence := recording.presence) is None:
        return None
    somebody, nobody = (
        at_rate(
            np.abs(presence.values - flag) < 0.01,
            presence.rate_hz,
            recording.rate_hz,
            len(recording.values),
            onset_s=presence.onset_s,
        )
        for flag in (1, 0)
    )
    return blanked(somebody.astype(np.float32), ~(somebody | nobody))


def sight_of(recording: Recording) -> Sight:
    """Where a recording's flag, or its demodulation, saw somebody and nobody."""
    flags = flags_of(recording)
    sight = None if flags is None else sight_in(flags, recording.rate_hz)
    if recording.present is not None:
        return with_demodulated(sight, recording.values, recording.present)
    return sight or Sight(*np.zeros((3, len(recording.values)), bool))


def with_demodulated(sight: Sight | None, values: Samples, present: Mask) -> Sight:
    """Add what demodulation found, which says nothing where frames are missing."""
    known, flagged = ~missing_samples(values), sight or Sight(*np.zeros((3, len(values)), bool))
    nobody = flagged.nobody | ~present & known
    return Sight((flagged.somebody | present & known) & ~nobody, nobody, flagged.dropped)


def sight_in(flags: Samples, rate_hz: float, *, goes_on: bool = False) -> Sight:
    """Judge a row of flags. With `goes_on`, a drop at their end may yet turn out to be short."""
    somebody, off = flags == 1, flags == 0
    longest = Flag.LONGEST_DROP_S * rate_hz
    brief = ~somebody & ~lasting(~somebody, longest + 1)
    seen = np.flatnonzero(somebody)
    brief[: seen[0] if len(seen) else len(flags)] = False
    if len(seen) and not goes_on:
        brief[seen[-1] :] = False
    nobody = off & ~brief
    # A sensor that sees nobody may say so only now and then.
    for first, last in runs(~somebody & ~off).tolist():
        if first > 0 and last < len(flags) and last - first <= longest:
            nobody[first:last] = nobody[first - 1] and nobody[last]
    return Sight(somebody, nobody, off & brief)


def drops_in(values: Samples, rate_hz: float, sight: Sight) -> Drops:
    """Find where the wave stopped with the flag, and which of that continues a pause."""
    lost, paused, unsure = np.zeros((3, len(values)), bool)
    levels = [np.empty(0, np.float32)]
    if sight.dropped.any():
        slack = round(Flag.SLACK_S * rate_hz)
        same = values[1:] == values[:-1]
        blank = missing_samples(values) | np.append(same, False) | np.append(False, same)
        lost = lasting(blank & widen(sight.dropped, slack, slack), max(slack, 2))
    measured = blanked(values, lost | sight.nobody | missing_samples(values))
    long = runs(lasting(lost, MIN_EVENT_S * rate_hz))[:, 0]
    for first, last in runs(lost).tolist():
        # The last sample can be a blend of the wave and the blank.
        before = measured[: max(first - 1, 0)]
        limit = Flag.STILL_SHARE * _usual_size(measured, first, last, rate_hz)
        still, surely = (before[-round(s * rate_hz) :] for s in (Flag.STILL_S, Flag.SURELY_STILL_S))
        if len(still) < 3 or np.isnan(still).any():
            continue
        is_still = still.std() < limit
        nearby = np.count_nonzero(np.abs(long - first) < Flag.REPEATS_WITHIN_S * rate_hz)
        if is_still or nearby >= Flag.REPEATS:
            paused[first:last] = True
            unsure[first:last] = not (is_still and (surely.std() < limit or nearby >= Flag.REPEATS))
            levels.append(np.full(last - first, still.mean(), np.float32))
    return Drops(lost, paused, np.concatenate(levels), unsure)


def with_pauses(values: Samples, drops: Drops) -> Samples:
    """The samples, at rest wherever a pause went on under a dropped flag."""
    if not len(drops.levels):
        return values
    mended = values.copy()
    mended[drops.paused] = drops.levels
    return mended


def _usual_size(values: Samples, first: int, last: int, rate_hz: float) -> float:
    """The spread of the larger breaths around a stretch; 0 if there are none."""
    reach, length = (round(each * rate_hz) for each in (Flag.USUAL_FROM_S, Flag.STILL_S))
    around = values[max(first - reach, 0) : last + reach].astype(np.float64)
    sizes = around[: len(around) // length * length].reshape(-1, length).std(axis=1)
    sizes = sizes[~np.isnan(sizes)]
    return float(np.percentile(sizes, 75)) if len(sizes) else 0.0
