"""Follows the chest from one still stretch to the next: its bins, their arcs and their fusion."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from nightwave.signal.radar._arcs import TINY, Arcs, fit_arcs, travel
from nightwave.signal.radar._baseband import Echoes
from nightwave.signal.windows import Floats, Mask

_BREATHING_HZ = (0.1, 0.8)
_MOST_CHANNELS = 32
_FEWEST_LEVELS = 10
_SHORTEST_CONTEXT_S = 6.0
# Variances of the log of an echo's strength: its wander per block, and its jump in a movement.
_RADIUS_WANDER = 0.02**2
_RADIUS_JUMP = 0.3**2


@dataclass(frozen=True)
class Reading:
    """Per frame of a block."""

    # Radians of phase since the frame before.
    steps: Floats
    # The chest is seen to breathe.
    breathing: Mask
    # The echo has left the place where it was while the chest last breathed.
    displaced: Mask


@dataclass(frozen=True)
class _Lock:
    """How the latest breathing was read."""

    channels: NDArray[np.intp]
    arcs: Arcs
    curved: Mask
    weights: Floats
    noise: float

    @property
    def channel(self) -> int:
        """The one with the most weight."""
        return int(self.channels[np.abs(self.weights).argmax()])

    def distance(self, echo: Echoes) -> Floats:
        """How far that channel's echoes lie from its arc."""
        best = int(np.abs(self.weights).argmax())
        return self.arcs.distance(echo, best, self.curved[best])


class Chest:
    def __init__(self, channels: int, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._radius = np.full(channels, np.nan)
        self._radius_doubt = np.ones(channels)
        self._tangent = np.ones(channels, dtype=np.complex128)
        self._share = np.zeros(channels)
        self._lock: _Lock | None = None
        self._crest_rad = 0.0

    def still(self, context: Echoes, block: slice) -> Reading:
        """Reads a block of frames with the help of the still frames around it."""
        hz = np.arange(len(context)) * self._rate_hz / (2 * len(context))
        band = (hz >= _BREATHING_HZ[0]) & (hz <= _BREATHING_HZ[1])
        if len(context) < max(12, _SHORTEST_CONTEXT_S * self._rate_hz):
            return self._coast(context, block)
        spectrum = fft.dct(context - context.mean(axis=0), axis=0, norm="ortho")
        power = np.abs(spectrum) ** 2
        floor = np.min([part.mean(axis=0) for part in _bands(power)], axis=0) + TINY
        channels = np.sort(np.argsort(-power[band].mean(axis=0) / floor)[:_MOST_CHANNELS])
        spectrum, power = spectrum[:, channels], power[:, channels]
        # Where breathing fills the whole spectrum, the arc's thickness still gives the noise.
        floor = np.minimum(floor[channels], 4 * fit_arcs(context[:, channels]).off_circle)
        passed = _occupied(power, floor, hz)
        z = fft.idct(spectrum * passed, axis=0, norm="ortho") + context[:, channels].mean(axis=0)
        noise = floor * passed.mean(axis=0)

        arcs = fit_arcs(z)
        curved = arcs.curved(z, noise, self._rate_hz)
        arcs = replace(arcs, tangent=self._oriented(channels, arcs, curved))
        distance, trust = travel(z, arcs, curved, self._rate_hz)
        radius, doubt = self._updated_radius(channels, arcs, curved)
        weights = _mrc_pca(distance / radius, floor / radius**2, hz, band)
        best = int(np.abs(weights).argmax())
        if weights @ np.where(curved, 1, 0.1) < 0:
            weights = -weights

        snr = power[band, best].mean() / floor[best]
        steps = _fuse(distance / radius, trust, weights)
        # An empty room's last digit flickers between a few points, which lie on a perfect arc.
        coarse = len(np.unique(context[:, channels[best]])) < _FEWEST_LEVELS
        if coarse or not (self._gasps(context) or _is_breathing(steps, z[:, best], snr, hz, band)):
            reading = self._coast(context, block)
            if self._restless(context):
                # A movement that went unnoticed: the old arc is gone, but the body is not.
                return Reading(steps[block], reading.breathing, np.zeros_like(reading.displaced))
            return reading
        self._radius[channels], self._radius_doubt[channels] = radius, doubt
        self._tangent[channels] = arcs.tangent
        weights = self._steadied(channels, weights)
        self._lock = _Lock(channels, arcs, curved, weights, float(np.sqrt(floor[best])))
        steps = _fuse(distance / radius, trust, weights)
        phase = np.cumsum(steps)
        baseline = ndimage.uniform_filter1d(phase, round(10 * self._rate_hz))
        self._crest_rad = float(np.quantile(np.abs(phase - baseline), 0.95))
        return Reading(
            steps[block],
            _stirring(z[:, best], noise[best], self._rate_hz)[block],
            np.zeros(len(z), dtype=bool)[block],
        )

    def moving(self, context: Echoes, block: slice) -> Reading:
        """A movement has no arc of its own, and leaves the chest at a new place and angle."""
        self._radius_doubt = np.maximum(self._radius_doubt, _RADIUS_JUMP)
        self._share *= 0.1
        return self._coast(context, block)

    def tamed(self, steps: Floats) -> Floats:
        """A movement's steps, made to end where they began and to reach no higher than a breath.

        Its size is no measurement, and centimetres would dwarf the breaths on either side.
        """
        steps = steps - steps.mean()
        return steps * min(1.0, self._crest_rad / (float(np.abs(np.cumsum(steps)).max()) + TINY))

    def _coast(self, context: Echoes, block: slice) -> Reading:
        """Reads as the last breaths were read, so that a pause stays as small as it is."""
        no = np.zeros(len(context), dtype=bool)[block]
        if (lock := self._lock) is None:
            return Reading(np.zeros(len(no)), no, no)
        distance, trust = travel(context[:, lock.channels], lock.arcs, lock.curved, self._rate_hz)
        steps = _fuse(distance / self._radius[lock.channels], trust, lock.weights)
        # Fitted blocks are smoothed too; a pause must not be noisier than the breaths around it.
        steps = ndimage.gaussian_filter1d(steps, 0.08 * self._rate_hz)
        echo = ndimage.uniform_filter1d(context[:, lock.channel], round(3 * self._rate_hz))
        displaced = lock.distance(echo[block]) > 0.3 * self._radius[lock.channel]
        return Reading(steps[block], no, displaced)

    def _restless(self, context: Echoes) -> bool:
        if (lock := self._lock) is None:
            return False
        swing = np.quantile(_swings(context[:, lock.channel], self._rate_hz), 0.75)
        return bool(swing > 0.5 * self._radius[lock.channel] + 3 * lock.noise)

    def _gasps(self, context: Echoes) -> bool:
        """A few breaths between apneas have no rhythm, but they retrace the known arc."""
        if (lock := self._lock) is None:
            return False
        echo = context[:, lock.channel]
        usual, gasp = np.quantile(_swings(echo, self._rate_hz), (0.5, 0.97))
        away = np.quantile(lock.distance(echo), 0.97)
        return bool(gasp > max(4 * usual, 3 * away, 0.15 * self._radius[lock.channel]))

    def _oriented(self, channels: NDArray[np.intp], arcs: Arcs, curved: Mask) -> Echoes:
        """Anticlockwise where the centre is known; elsewhere the way it last pointed."""
        wanted = np.where(curved, 1j * (arcs.mean - arcs.centre), self._tangent[channels])
        return np.where((arcs.tangent * wanted.conj()).real < 0, -arcs.tangent, arcs.tangent)

    def _updated_radius(
        self, channels: NDArray[np.intp], arcs: Arcs, curved: Mask
    ) -> tuple[Floats, Floats]:
        """A Kalman step. The radius scales breath depth, so one poor fit must not move it."""
        spread = np.sqrt(arcs.variance)
        guess = np.where(curved, np.minimum(arcs.radius, 20 * spread), 5 * spread)
        known = np.where(np.isnan(self._radius[channels]), guess, self._radius[channels])
        doubt = self._radius_doubt[channels] + _RADIUS_WANDER
        # The bow of an arc grows with the square of its length; errors in it are not independent.
        error = 0.05**2 + 0.3 * known * np.maximum(known, guess) * arcs.off_circle / spread**4
        gain = curved * doubt / (doubt + error)
        return np.maximum(known * (guess / known) ** gain, spread), doubt * (1 - gain)

    def _steadied(self, channels: NDArray[np.intp], weights: Floats) -> Floats:
        """Bins see breaths of different depths: a sudden change of bin would be a hypopnea."""
        self._share *= 0.8
        self._share[channels] += np.abs(weights)
        share = self._share[channels]
        return np.asarray(np.copysign(share / (share.sum() + TINY), weights))


def _swings(echo: Echoes, rate_hz: float) -> Floats:
    """How far the echo gets in a second."""
    return np.abs(echo[round(rate_hz) :] - echo[: -round(rate_hz)])


def _bands(power: Floats) -> list[Floats]:
    return np.array_split(power, int(np.clip(len(power) // 24, 1, 12)))


def _occupied(power: Floats, floor: Floats, hz: Floats) -> Mask:
    """Each channel's frequencies up to the last that holds more than noise.

    A short arc needs only the breathing band; several turns a breath need many harmonics.
    """
    bands = _bands(power)
    loud = np.array([part.mean(axis=0) > 1.6 * floor for part in bands])
    below_loud = np.logical_or.accumulate(loud[::-1])[::-1]
    passed = np.concatenate([np.ones_like(loud[:1]), below_loud[:-1]])
    return np.repeat(passed, [len(part) for part in bands], axis=0) | (hz < 2.0)[:, None]


def _mrc_pca(steps: Floats, noise: Floats, hz: Floats, band: Mask) -> Floats:
    """Maximal-ratio weights; each channel's gain is its part in the first principal component."""
    if steps.shape[1] == 1:
        return np.ones(1)
    spectrum = fft.dct(steps, axis=0, norm="ortho")
    breath = spectrum[band]
    # Phase slips and fidgeting show just above the band. The last term keeps one very clean
    # channel from silencing the rest.
    above = spectrum[(hz > _BREATHING_HZ[1]) & (hz < 3 * _BREATHING_HZ[1])]
    rough = (above**2).mean(axis=0) if len(above) > 8 else noise
    sigma = np.sqrt(rough + 0.02 * (breath**2).mean(axis=0) + TINY)
    _, components = np.linalg.eigh((breath / sigma).T @ (breath / sigma))
    # A dead channel has no noise, and must not win by it.
    weights = np.where(sigma > 1e-12, components[:, -1] / sigma, 0.0)
    return np.asarray(weights / (np.abs(weights).sum() + TINY))


def _fuse(steps: Floats, trust: Floats, weights: Floats) -> Floats:
    return np.asarray((steps * trust) @ weights / np.maximum(trust @ np.abs(weights), 0.3))


def _is_breathing(steps: Floats, echo: Echoes, snr: float, hz: Floats, band: Mask) -> bool:
    """Tells breathing from noise, from drift (slower) and from a fan (faster)."""
    if snr < 3:
        return False
    power = fft.dct(np.cumsum(steps), norm="ortho") ** 2
    share = power[band].sum() / (power[hz > 0.04].sum() + TINY)
    # Drift that wanders falls off as 1/f^2, and breathing much faster.
    speed_power, above = power * hz**2, (hz > 0.8) & (hz < 1.4)
    steep = above.sum() > 8 and speed_power[band].mean() > 3 * speed_power[above].mean()
    if share > (0.3 if steep else 0.85):
        return True
    # Unlike drift, the echo of breathing goes about as far in a second or two as in nine.
    second = max(1, min(round(2 * hz[-1]), len(echo) // 20))
    far = [np.mean(np.abs(echo[n:] - echo[:-n]) ** 2) for n in second * np.array([1, 2, 8, 10])]
    if max(far[:2]) < 0.6 * np.mean(far[2:]):
        return False
    # Ragged breathing has no clear band, but its strong echo has more of a plateau than the 1/f
    # noise of an amplifier does.
    echo_power = np.abs(fft.dct(echo)) ** 2
    plateau = echo_power[band & (hz > 0.2)].mean() > 0.5 * echo_power[1:][hz[1:] < 0.15].mean()
    return bool(share > (np.interp(snr, (5, 40), (0.55, 0.15)) if plateau else 0.72))


def _stirring(echo: Echoes, noise: float, rate_hz: float) -> Mask:
    """The frames of a breathing context that hold breaths: it may reach into an empty bed."""
    size = max(5, round(4 * rate_hz))
    swing = np.abs(echo - ndimage.uniform_filter1d(echo, size)) ** 2
    level = ndimage.uniform_filter1d(swing, size)
    return np.asarray(level > max(min(4 * noise, 0.5 * level.mean()), 0.01 * level.mean()))
