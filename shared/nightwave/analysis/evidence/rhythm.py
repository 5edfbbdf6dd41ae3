"""Which epochs hold a breathing body, and how clearly.

One minute of restless or apneic breathing can look like noise. So a stretch is usable when it
shows an unmistakable rhythm somewhere, and stays unlike noise from there on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightwave.analysis.evidence.machines import machine_epochs, rhythm_of, too_steady
from nightwave.analysis.limits import Machines, Rhythm
from nightwave.signal.breathing import Breathing
from nightwave.signal.recording import Recording
from nightwave.signal.spectrum import CONTRAST_BANDS, Spectra, contrast, spectra
from nightwave.signal.windows import EPOCH, Floats, Mask, cut, lasting, runs, to_grid
from nightwave.sleep.hypnogram import whole_epochs

_POOL = Rhythm.POOL_EPOCHS


def breathing_of(recording: Recording) -> Breathing:
    """The recording on the common grid, with each epoch's spectrum and whether it is usable."""
    grid, lead = to_grid(recording), EPOCH // 2
    epochs = spectra(cut(grid, whole_epochs(recording.duration_s), lead=lead), lead=lead)
    machine = machine_epochs(epochs)
    has_flag = recording.presence is not None and 1 in recording.presence.values.round(2)
    return Breathing(grid, epochs, usable(epochs, machine, has_flag=has_flag), machine)


def usable(epochs: Spectra, machine: Mask, *, has_flag: bool) -> Mask:
    """Which epochs hold a breathing body. Apneas do; gaps, noise and machines do not.

    A sensor that `has_flag` for presence filters its wave, and can give hours of such noise.
    """
    count = len(epochs.amplitude)
    if count == 0:
        return np.zeros(0, bool)
    clear = (contrast(epochs.bands) > Rhythm.CLEAR_CONTRAST) & ~machine
    around = sliding_window_view(np.pad(epochs.amplitude, 10, mode="symmetric"), 21)
    usual = np.percentile(epochs.amplitude[clear], 75) if clear.any() else 0
    limit = np.maximum(
        Rhythm.FAINT_SHARE * np.median(around, axis=1), Rhythm.VANISHED_SHARE * usual
    )
    faint = (epochs.amplitude <= limit) & ~lasting(_excused(epochs), Rhythm.SILENT_EPOCHS)
    lost = (epochs.missing > Rhythm.MOST_MISSING) | lasting(
        faint | epochs.flat, Rhythm.SILENT_EPOCHS
    )
    lost |= machine

    evidence = _evidence(epochs, ~lost)
    padded = np.pad(evidence, ((_POOL, _POOL - 1), (0, 0))).cumsum(axis=0)
    certain, plausible = _judge(padded[_POOL:] - padded[:-_POOL])
    # Asking both the pool that ends here and the one that starts here keeps edges sharp.
    certain = certain[:count] & certain[-count:] | certain[_POOL // 2 :][:count] & clear
    alive = clear | (plausible[:count] & plausible[-count:])
    silent = lasting(~alive & ~lost, _POOL) | lasting(lost, 2 * _POOL)
    silent |= _long_noise(evidence) & ~(clear & certain)

    found = np.zeros(count, bool)
    for first, last in runs(~silent):
        found[first:last] = (certain & ~lost)[first:last].any()
    if has_flag:
        plain = lasting(clear, 2) | (epochs.unrest > Rhythm.CYCLING_UNREST)
        found = _without_filtered_noise(found, silent & ~lost, plain, evidence)
    return found & ~lost


def quality(epochs: Spectra, is_usable: Mask) -> Floats:
    """0 where unusable, else up to 1 for a complete epoch whose power lies at a single rate."""
    clarity = (epochs.concentration - 0.15) / 0.8 * (1 - epochs.missing)
    return np.asarray(clarity.clip(0.05, 1) * is_usable)


@dataclass
class Watch:
    """What `follow` remembers of one stream."""

    evidence: Floats = field(default_factory=lambda: np.zeros((_POOL, CONTRAST_BANDS + 2)))
    rhythm: Floats = field(default_factory=lambda: np.full((Machines.STEADY_EPOCHS, 2), np.nan))
    epochs: int = 0
    amplitude: float = 0.0
    silent_epochs: int = 0
    doubt: float = Rhythm.GIVE_UP_EPOCHS


def follow(watches: Sequence[Watch], counts: Sequence[int], epochs: Spectra) -> tuple[Mask, Mask]:
    """Which epochs are usable and which a machine's, from the past alone.

    Each watch takes its count of the rows, in order.
    """
    owners = [watch for watch, count in zip(watches, counts, strict=True) for _ in range(count)]
    excused = _excused(epochs).tolist()
    lost = (epochs.missing > Rhythm.MOST_MISSING) | epochs.flat
    evidence = _evidence(epochs, ~lost)
    pooled = np.empty_like(evidence)
    rhythm, rhythms = rhythm_of(epochs), np.empty((len(owners), Machines.STEADY_EPOCHS, 2))
    for row, watch in enumerate(owners):
        watch.evidence[watch.epochs % _POOL] = evidence[row]
        watch.epochs += 1
        pooled[row] = watch.evidence.sum(axis=0)
        rhythms[row, :-1], rhythms[row, -1] = watch.rhythm[1:], rhythm[row]
        watch.rhythm[:] = rhythms[row]
    machine = too_steady(rhythms) & ~lost
    lost |= machine
    certain, plausible = _judge(pooled)

    found = np.zeros(len(owners), bool)
    for row, (watch, amplitude) in enumerate(zip(owners, epochs.amplitude.tolist(), strict=True)):
        share = Rhythm.FAINT_SHARE if watch.doubt < Rhythm.GIVE_UP_EPOCHS else Rhythm.VANISHED_SHARE
        faint = not excused[row] and amplitude <= share * watch.amplitude
        watch.silent_epochs = watch.silent_epochs + 1 if faint else 0
        if lost[row] or watch.silent_epochs >= Rhythm.SILENT_EPOCHS:
            watch.doubt += Rhythm.GIVE_UP_EPOCHS / (2 * _POOL)
            continue
        if certain[row] or (plausible[row] and watch.doubt < Rhythm.GIVE_UP_EPOCHS):
            watch.doubt = 0
        else:
            watch.doubt += 1
        found[row] = watch.doubt < Rhythm.GIVE_UP_EPOCHS
        if found[row] and not faint:
            typical = watch.amplitude or amplitude
            watch.amplitude = typical + 0.2 * (min(amplitude, 2 * typical) - typical)
    return found, machine


def _without_filtered_noise(found: Mask, noise: Mask, plain: Mask, evidence: Floats) -> Mask:
    """Drop the stretches amid noise that may be chance, and their edges up to `plain` breathing."""
    kept, beside = found.copy(), np.pad(noise, 1)
    for first, last in runs(found):
        follows_noise, ends_in_noise = beside[first], beside[last + 1]
        for way, touches in ((1, follows_noise), (-1, ends_in_noise)):
            if touches:
                edge = plain[first:last][::way][: 2 * _POOL]
                kept[first:last][::way][: np.append(edge, True).argmax()] = False
        if follows_noise and ends_in_noise and _is_chance(evidence[first:last]):
            kept[first:last] = False
    return kept


def _is_chance(evidence: Floats) -> bool:
    """Whether a stretch with noise on either side is no more than noise can be."""
    *_, unrest, count = pooled = evidence.sum(axis=0)
    is_clear = count >= _POOL and contrast(pooled[:-2]) > Rhythm.CLEAR_CONTRAST
    is_restless = unrest > Rhythm.PLAUSIBLE_UNREST * count
    return len(evidence) < Rhythm.CHANCE_EPOCHS and not (is_clear or is_restless)


def _long_noise(evidence: Floats) -> Mask:
    """Epochs in a double pool of noise, which chance rhythms cannot break up as they do one."""
    length = 2 * _POOL
    if len(evidence) < length:
        return np.zeros(len(evidence), bool)
    totals = np.pad(evidence, ((1, 0), (0, 0))).cumsum(axis=0)
    pooled = totals[length:] - totals[:-length]
    steady = pooled[:, -2] < Rhythm.NOISE_UNREST * length
    noise = (
        steady
        & (contrast(pooled[:, :-2].clip(min=0)) < Rhythm.NOISE_CONTRAST)
        & (pooled[:, -1] > length - 1)
    )
    return np.convolve(noise, np.ones(length)) > 0


def _excused(epochs: Spectra) -> Mask:
    """Faint but plainly breathing."""
    return np.asarray(contrast(epochs.bands, Rhythm.FASTEST_FAINT_HZ) > Rhythm.CLEAR_CONTRAST)


def _evidence(epochs: Spectra, counts: Mask) -> Floats:
    rows = np.column_stack(
        [epochs.bands, epochs.unrest.clip(max=Rhythm.MOST_UNREST), np.ones(len(counts))]
    )
    return np.asarray(rows * counts[:, None])


def _judge(pooled: Floats) -> tuple[Mask, Mask]:
    """Whether pooled evidence is surely breathing, and whether it may be."""
    count = np.maximum(pooled[:, -1], 1)
    rhythm = contrast(pooled[:, :-2].clip(min=0))
    unrest = pooled[:, -2] / count
    certain, plausible = (
        rhythm > least + more / count
        for least, more in (Rhythm.CERTAIN_CONTRAST, Rhythm.PLAUSIBLE_CONTRAST)
    )
    is_cycling = (unrest > Rhythm.CYCLING_UNREST) & (rhythm > Rhythm.CYCLING_CONTRAST)
    certain |= (count > _POOL - 2) & is_cycling
    return certain, certain | plausible | (unrest > Rhythm.PLAUSIBLE_UNREST)
