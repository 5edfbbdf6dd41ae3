"""Whether somebody is there, from when breathing and movement were seen."""

import numpy as np

from nightwave.signal.windows import Mask, runs

# Stillness for longer than this is an empty bed, whatever else is seen.
LONGEST_PAUSE_S = 180.0
# In a pause the echo rests on its arc; when the body has gone it falls to the clutter. A turn in
# bed moves the arc as well, so the pause after one is given this long.
_LONGEST_DISPLACED_S = 45.0
# Less breathing than this, with an empty bed either side, is a chance pattern in the noise.
_LEAST_BREATHING_S = 60.0


def find_presence(breathing: Mask, moving: Mask, displaced: Mask, rate_hz: float) -> Mask:
    present = breathing | moving
    for start, stop in runs(~present):
        left = displaced[start:stop].mean() > 0.5
        if stop - start <= (_LONGEST_DISPLACED_S if left else LONGEST_PAUSE_S) * rate_hz:
            present[start:stop] = True
    least = min(_LEAST_BREATHING_S * rate_hz, 0.2 * len(present))
    for start, stop in runs(present):
        # A stay cut off by either end of the frames had no chance to be long.
        cut = start == 0 or stop == len(present)
        if np.count_nonzero(breathing[start:stop]) < (least / 6 if cut else least):
            present[start:stop] = False
    return present
