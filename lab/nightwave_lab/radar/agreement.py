"""How well a demodulated signal follows the chest that it was simulated from."""

import numpy as np
from scipy import ndimage, signal, stats

from nightwave.signal.recording import Recording
from nightwave.signal.windows import runs
from nightwave_lab.radar.echoes import Scene

_GUARD_S = 3
_SHORTEST_S = 30


def still_correlation(scene: Scene, found: Recording) -> float:
    """The mean |r| from 0.1 to 0.8 Hz over the still segments, each weighted by its length.

    A segment ends at a simulated movement or a detected one: real nights hold movements of their
    own. Time in bed that was taken for an empty bed stays in, and counts against the result.
    """
    rate_hz = found.rate_hz
    band = signal.butter(2, (0.1, min(0.8, 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
    moving = scene.moving if found.moving is None else scene.moving | found.moving
    near_movement = ndimage.maximum_filter1d(moving, 2 * round(_GUARD_S * rate_hz) + 1)
    correlations, lengths = [], []
    for start, stop in runs(scene.present & ~near_movement):
        if stop - start >= _SHORTEST_S * rate_hz:
            pair = signal.sosfiltfilt(band, [scene.chest_mm[start:stop], found.values[start:stop]])
            correlations.append(
                abs(stats.pearsonr(pair[0], pair[1]).statistic) if pair.std(axis=1).all() else 0.0
            )
            lengths.append(stop - start)
    return float(np.average(correlations, weights=lengths))
