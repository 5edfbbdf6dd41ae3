"""Rhythms too steady for a person: a fan, a ventilator on a test lung, or aliased hum."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightwave.analysis.limits import Machines
from nightwave.signal.spectrum import Spectra, contrast
from nightwave.signal.windows import Floats, Mask, lasting


def rhythm_of(epochs: Spectra) -> Floats:
    """Each epoch's log rate and unrest, which `too_steady` judges; NaN where it has no rhythm."""
    heard = (
        (contrast(epochs.bands) > Machines.LEAST_CONTRAST) & (epochs.missing < 0.5) & ~epochs.flat
    )
    rate = np.log(np.where(heard & (epochs.peak_hz > 0), epochs.peak_hz, np.nan))
    return np.column_stack([rate, epochs.unrest])


def too_steady(pools: Floats) -> Mask:
    """Judge pools of rows of `rhythm_of`, shaped (pools, epochs, 2)."""
    rate, unrest = pools[..., 0], pools[..., 1]
    # Windows overlap by half, so only every second one is independent. Sorting puts NaN last.
    wander = np.sort(np.abs(rate[:, 2:] - rate[:, :-2]), axis=1)[
        :, 3 * (Machines.STEADY_EPOCHS - 2) // 4
    ]
    unrest = np.sort(unrest, axis=1)[:, 3 * Machines.STEADY_EPOCHS // 4]
    return np.asarray(
        (wander < Machines.LEAST_WANDER)
        | (wander < Machines.FIXED_SIZE_WANDER) & (wander * unrest < Machines.LEAST_UNREST)
    )


def machine_epochs(epochs: Spectra) -> Mask:
    """Which epochs of a whole recording show a machine's rhythm."""
    found = np.zeros(len(epochs.amplitude), bool)
    if len(found) < Machines.STEADY_EPOCHS:
        return found
    rhythm = rhythm_of(epochs)
    pools = sliding_window_view(rhythm, Machines.STEADY_EPOCHS, axis=0).transpose(0, 2, 1)
    steady = np.flatnonzero(too_steady(pools))
    if not len(steady):
        return found
    # A steady pool may end in a few epochs of a person, which differ from the rest of it.
    rates = pools[steady, :, 0]
    alike = np.abs(rates - np.nanmedian(rates, axis=1, keepdims=True)) < Machines.ALIKE_SHARE
    found[(steady[:, None] + np.arange(Machines.STEADY_EPOCHS))[alike]] = True
    return found | ~lasting(~found, Machines.STEADY_EPOCHS // 2)
