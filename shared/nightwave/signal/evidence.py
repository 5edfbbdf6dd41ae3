"""What each moment of a breathing signal is evidence of."""

from enum import StrEnum

import numpy as np

from nightwave.signal.breathing import breathing_of
from nightwave.signal.recording import Recording


class Evidence(StrEnum):
    # A body that breathes, or has an apnea.
    BODY = "body"
    # The sensor works, and sees nobody.
    EMPTY = "empty"
    # Hum, a machine or a frozen value: the sleeper may or may not be there.
    NO_BODY = "no_body"
    NO_DATA = "no_data"


def epoch_evidence(recording: Recording) -> list[Evidence]:
    """The state of each whole epoch."""
    breathing = breathing_of(recording)
    edges = np.arange(len(breathing.usable) + 1) * 30 * recording.rate_hz
    parts = np.split(recording.values, edges.round().astype(int))[1:-1]
    return [
        Evidence.BODY if body else Evidence.NO_DATA if np.isnan(x).mean() > 0.4 else Evidence.EMPTY
        for body, x in zip(breathing.usable, parts, strict=True)
    ]
