"""The arc that a moving chest draws in the I/Q plane, and the distance travelled along it."""

from dataclasses import dataclass

import numpy as np

from nightwave.signal.radar._baseband import Echoes, Flags, Floats

TINY = 1e-30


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

    def curved(self, noise: Floats) -> Flags:
        """Where the circle can be believed: one fitted to plain noise halves the line's error."""
        gentle = (self.radius**2 > 3 * self.variance) & (self.off_circle < 0.85 * self.off_line)
        # A body is many reflectors, and the echo of several fills its circle like a disc.
        disc = (self.off_line > 0.3 * self.variance) & (self.off_line > 5 * noise)
        bent = gentle | disc | (self.off_circle < 0.3 * self.off_line)
        return bent & (self.radius**2 < 1e4 * self.variance)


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


def travel(echoes: Echoes, arcs: Arcs, curved: Flags, rate_hz: float) -> tuple[Floats, Floats]:
    """Distance along each arc since the frame before, and how far to trust it, from 0 to 1.

    Distance rather than angle, because a short arc's radius is uncertain and its length is not.
    """
    z = np.concatenate([echoes[:1], echoes]) - arcs.centre
    turn = z[1:] * z[:-1].conj()
    along_circle = _unwrap_steps(np.angle(turn) * curved, rate_hz) * arcs.radius
    along_line = (np.diff(echoes, axis=0, prepend=echoes[:1]) * arcs.tangent.conj()).real
    # The angle of an echo that fades to the centre is anyone's guess.
    trust = np.minimum(1, np.abs(turn) / (0.4 * arcs.radius**2))
    return np.where(curved, along_circle, along_line), np.where(curved, trust, 1.0)


def _unwrap_steps(steps: Floats, rate_hz: float) -> Floats:
    return steps
