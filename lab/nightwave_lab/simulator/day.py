"""A night in the hours of empty bed around it, as a radar that is never switched off gives it."""

import numpy as np

from nightwave.signal.recording import Presence, Recording

DAY_S = 24 * 3600


def whole_day(night: Recording, before_s: float, after_s: float | None = None) -> Recording:
    """A night's breathing with a presence flag, and a wave of zeros while the bed is empty.

    Without `after_s`, the bed stays empty until 24 hours are full.
    """
    after_s = DAY_S - before_s - night.duration_s if after_s is None else after_s
    before, after = (round(each_s * night.rate_hz) for each_s in (before_s, after_s))
    # Such a radar filters its wave, which therefore rests at zero.
    values = np.pad(night.values - np.nanmedian(night.values), (before, after))
    seconds = np.arange(round(len(values) / night.rate_hz))
    in_bed = (seconds >= before_s) & (seconds < before_s + night.duration_s)
    return Recording(
        values, night.rate_hz, sensor=night.sensor, presence=Presence(in_bed.astype(np.float32), 1)
    )
