"""A night in the hours of empty bed around it, as a radar that is never switched off gives it."""

import numpy as np

from nightwave.clock import DAY_US, SECOND_US
from nightwave.signal.recording import Presence, Recording


def whole_day(night: Recording, before_s: float) -> Recording:
    """A night's breathing with a presence flag, and a wave of zeros while the bed is empty.

    After the night, the bed stays empty until 24 hours are full.
    """
    after_s = DAY_US / SECOND_US - before_s - night.duration_s
    before, after = (round(each_s * night.rate_hz) for each_s in (before_s, after_s))
    # Such a radar filters its wave, which therefore rests at zero.
    values = np.pad(night.values - np.nanmedian(night.values), (before, after))
    seconds = np.arange(round(len(values) / night.rate_hz))
    in_bed = (seconds >= before_s) & (seconds < before_s + night.duration_s)
    return Recording(
        values, night.rate_hz, sensor=night.sensor, presence=Presence(in_bed.astype(np.float32), 1)
    )
