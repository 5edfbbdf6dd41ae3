"""The 30 s epoch, by which both signals and sleep are divided."""

import math

EPOCH_S = 30


def whole_epochs(duration_s: float) -> int:
    """How many 30 s epochs fit, forgiving the rounding of samples divided by a rate."""
    return math.floor(duration_s / EPOCH_S + 1e-6)
