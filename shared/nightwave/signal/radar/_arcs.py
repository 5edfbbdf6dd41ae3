"""The arc that a moving chest draws in the I/Q plane, and the distance travelled along it."""

from dataclasses import dataclass

import numpy as np

from nightwave.signal.radar._baseband import Echoes
from nightwave.signal.windows import Floats, Mask

TINY = 1e-30
# From this frame rate on, a breath's speed changes little from frame to frame.
_SMOOTH_FROM_HZ = 1.9


@dataclass(frozen=True)
class Arcs:
    """A least-squares circle and line for each channel. The circle's centre is the clutter."""

    mean: Echoes
    centre: Echoes
    radius: Floats
    # Unit vector along the line.
    tangent: Echoes
    # Mean squared distances of the echoes from their mean, from the line and from the circle.
    variance: Floats
    off_line: Floats
    off_circle: Floats

    def curved(self, echoes: Echoes, noise: Floats, rate_hz: float) -> Mask:
        """Where the circle can be believed: one fitted to plain noise halves the line's error."""
        gentle = (self.radius**2 > 3 * self.variance) & (self.off_circle < 0.85 * self.off_line)
        # A body is many reflectors, and the echo of several fills its circle like a disc.
        # Drift widens a short arc too, but not within a second.
        swing = echoes[round(rate_hz) :] - echoes[: -round(rate_hz)]
        whole = (np.abs(swing) ** 2).mean(axis=0)
        across = (whole - np.abs((swing**2).mean(axis=0))) / 2
        disc = (across > 0.22 * whole) & (across > 2 * noise)
        bent = gentle | disc | (self.off_circle < 0.3 * self.off_line)
        return np.asarray(bent & (self.radius**2 < 1e4 * self.variance))

    def distance(self, echo: Echoes, channel: int, curved: bool) -> Floats:
        """How far one channel's echoes lie from its circle or line."""
        if curved:
            return np.asarray(np.abs(np.abs(echo - self.centre[channel]) - self.radius[channel]))
        return np.asarray(np.abs(((echo - self.mean[channel]) / self.tangent[channel]).imag))


def fit_arcs(echoes: Echoes) -> Arcs:
    """Taubin's fit, which unlike the plain algebraic one does not shrink a short noisy arc."""
    mean = echoes.mean(axis=0)
    variance = (np.abs(echoes - mean) ** 2).mean(axis=0) + TINY
    spread = np.sqrt(variance)
    z = ((echoes - mean) / spread).T
    terms = np.stack([(np.abs(z) ** 2 - 1) / 2, z.real, z.imag], axis=1)
    errors, solutions = np.linalg.eigh(terms @ terms.transpose(0, 2, 1) / len(echoes))
    bend, x, y = solutions[:, :, 0].T
    bend = np.where(np.abs(bend) < 1e-9, 1e-9, bend)
    elongation = (z**2).mean(axis=1)
    return Arcs(
        mean=mean,
        centre=mean - spread * (x + 1j * y) / bend,
        radius=spread / np.abs(bend),
        tangent=np.exp(0.5j * np.angle(elongation)),
        variance=variance,
        off_line=variance * np.maximum(1 - np.abs(elongation), 1e-9) / 2,
        off_circle=variance * np.maximum(errors[:, 0], 1e-10),
    )


def travel(echoes: Echoes, arcs: Arcs, curved: Mask, rate_hz: float) -> tuple[Floats, Floats]:
    """Distance along each arc since the frame before, and how far to trust it, from 0 to 1.

    Distance rather than angle, because a short arc's radius is uncertain and its length is not.
    """
    z = np.concatenate([echoes[:1], echoes]) - arcs.centre
    turn = z[1:] * z[:-1].conj()
    along_circle = _unwrapped_steps(z, rate_hz) * arcs.radius
    along_line = (np.diff(echoes, axis=0, prepend=echoes[:1]) * arcs.tangent.conj()).real
    # The angle of an echo that fades to the centre is anyone's guess.
    trust = np.minimum(1, np.abs(turn) / (0.4 * arcs.radius**2))
    return np.where(curved, along_circle, along_line), np.where(curved, trust, 1.0)


def _unwrapped_steps(z: Echoes, rate_hz: float) -> Floats:
    """Phase steps, including those of over half a turn, which look like steps the other way."""
    steps = np.angle(z[1:] * z[:-1].conj())
    for channel in np.flatnonzero(np.abs(steps).max(axis=0) > 2.4):
        if rate_hz >= _SMOOTH_FROM_HZ:
            steps[:, channel] = _with_momentum(steps[:, channel])
        else:
            steps[:, channel] = _within_one_turn(z[:, channel], steps[:, channel])
    return steps


def _with_momentum(steps: Floats) -> Floats:
    """A chest speeds up and slows down gradually, so between two rests the speed is unwrapped."""
    turns = np.round((np.unwrap(steps) - steps) / (2 * np.pi))
    rest = np.abs(steps) < 1.5
    rest[[0, -1]] = True
    at = np.arange(len(steps))
    last = np.maximum.accumulate(np.where(rest, at, 0))
    following = np.minimum.accumulate(np.where(rest, at, at[-1])[::-1])[::-1]
    return np.asarray(steps + 2 * np.pi * (turns - turns[last]) * (turns[last] == turns[following]))


def _within_one_turn(z: Echoes, steps: Floats) -> Floats:
    """With a few frames a breath, speed says nothing, but the chest never visits the arc's gap."""
    angles = np.sort(np.angle(z))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    phase = (np.angle(z) - angles[gaps.argmax()] - gaps.max() / 2) % (2 * np.pi)
    return np.diff(phase) if phase.var() < 0.4 * np.cumsum(steps).var() else steps
