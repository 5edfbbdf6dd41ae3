"""A whole recording and a live stream, read block by block in the same way."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

# Not `from scipy import signal`: that takes seconds, also in services that never demodulate.
import scipy

from nightwave.signal.frames import Frames
from nightwave.signal.radar._baseband import Baseband, Echoes, bridge_gaps
from nightwave.signal.radar._chest import Chest, Reading
from nightwave.signal.radar._movement import REFERENCE_S, agitation, cell_frames, find_movements
from nightwave.signal.radar._presence import LONGEST_PAUSE_S, find_presence
from nightwave.signal.radar.epochs import by_epoch
from nightwave.signal.recording import Recording, Sensor
from nightwave.signal.windows import Floats, Mask, lasting, runs

_BLOCK_S = 30.0
_CONTEXT_S = 60.0
# Slower change is the body settling or the radio warming up.
_BASELINE_HZ = 0.02
# After a longer gap the chest may be anywhere.
_LONGEST_BRIDGED_S = 5.0
# Steps near half a turn mean that others went past it.
_HURRIED_RAD = 2.5
_MOST_HURRIED = 0.02
_TOO_SLOW = (
    "The radar's frame rate is too low for the deepest breaths, which may be distorted: "
    "the chest moves nearly half a phase turn, or more, from one frame to the next."
)


def demodulate(frames: Frames) -> Recording:
    """Read the chest's movement from a radar's echoes.

    Args:
        frames: Frames of the kind `iq`, `iq_bins` or `fmcw`.

    Returns:
        A recording on the frames' grid, with `present` and `moving`. Its values are radians of
        phase, so no carrier frequency is needed: a radian is 1 mm at 24 GHz and 0.4 mm at 60 GHz.
        They are NaN in missing frames and 0 while the bed is empty.

    Raises:
        InputError: The frames are of another kind.
    """
    echoes = Baseband(frames)
    rate_hz = echoes.rate_hz
    cells = find_movements(agitation(echoes, rate_hz), rate_hz)
    moving = np.repeat(cells, cell_frames(rate_hz))[: len(echoes)]
    chest = Chest(echoes[:1].shape[1], rate_hz)
    reading = _read(chest, echoes, moving, echoes.known(), 0, rate_hz)
    # Forwards and backwards, so that no breath is shifted in time.
    leak = _leak(rate_hz)
    phase = scipy.signal.lfilter([leak], [1, -leak], reading.steps)
    phase = scipy.signal.lfilter([leak], [1, -leak], np.diff(phase[::-1], prepend=phase[-1]))[::-1]
    present = find_presence(reading.breathing, moving, reading.displaced, rate_hz)
    hurried = np.abs(reading.steps[present & ~moving]) > _HURRIED_RAD
    warnings = (_TOO_SLOW,) if hurried.sum() > _MOST_HURRIED * len(hurried) else ()
    return replace(_on_frames(frames, echoes, phase, present, moving), warnings=warnings)


class LiveDemodulator:
    """One radar's stream. An epoch's result depends on nothing after that epoch's end."""

    def __init__(self) -> None:
        self._layout: tuple[object, ...] | None = None

    def push(self, frames: Frames) -> Recording:
        """Demodulate the next frames.

        Args:
            frames: The whole 30 s epochs that follow those already pushed.

        Returns:
            Their breathing, with `present` and `moving`.

        Raises:
            InputError: The frames are not whole epochs, or are of the wrong kind.
        """
        return by_epoch(frames, self._epoch)

    def _restart(self, channels: int, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._chest = Chest(channels, rate_hz)
        self._echoes = np.zeros((0, channels), dtype=np.complex128)
        self._agitation: list[Floats] = []
        # Rows of breathing, moving and displaced.
        self._seen = np.zeros((3, 0), dtype=bool)
        self._filter_state = np.zeros(1)

    def _epoch(self, frames: Frames) -> Recording:
        baseband = Baseband(frames)
        new = baseband[:]
        # A radar that was set up anew starts afresh; a clock that drifts does not.
        layout = (frames.kind, new.shape[1])
        if layout != self._layout or abs(baseband.rate_hz / self._rate_hz - 1) > 0.05:
            self._layout = layout
            self._restart(new.shape[1], baseband.rate_hz)
        rate_hz, count = self._rate_hz, len(new)

        echoes = np.concatenate([self._echoes, new])
        self._agitation.append(agitation(new, rate_hz))
        cells = find_movements(np.concatenate(self._agitation), rate_hz)[
            -len(self._agitation[-1]) :
        ]
        moved = np.repeat(cells, cell_frames(rate_hz))[:count]
        moving = np.concatenate([self._seen[1], moved])[-len(echoes) :]
        known = ~np.isnan(echoes[:, 0])
        reading = _read(self._chest, echoes, moving, known, len(echoes) - count, rate_hz)
        seen = np.hstack([self._seen, [reading.breathing, moved, reading.displaced]])
        present = find_presence(seen[0], seen[1], seen[2], rate_hz)
        leak = _leak(rate_hz)
        phase, self._filter_state = scipy.signal.lfilter(
            [leak], [1, -leak], reading.steps, zi=self._filter_state
        )
        self._echoes = echoes[-round((_CONTEXT_S - _BLOCK_S) * rate_hz) :].copy()
        del self._agitation[: -round(REFERENCE_S / _BLOCK_S)]
        self._seen = seen[:, -round(2 * LONGEST_PAUSE_S * rate_hz) :]
        return _on_frames(frames, baseband, phase, present[-count:], moved)


def _read(
    chest: Chest, echoes: Baseband | Echoes, moving: Mask, known: Mask, first: int, rate_hz: float
) -> Reading:
    """Frames from `first` on. No context reaches across a movement or a long gap."""
    steps = np.zeros(len(moving))
    breathing, displaced = np.zeros((2, len(moving)), dtype=bool)
    usable = ~lasting(~known, _LONGEST_BRIDGED_S * rate_hz)
    context = round(_CONTEXT_S * rate_hz)
    for start, stop in sorted(runs(usable & moving).tolist() + runs(usable & ~moving).tolist()):
        if stop <= first:
            continue
        begin = max(start, first)
        count = max(1, round((stop - begin) / (_BLOCK_S * rate_hz)))
        for left, right in pairwise(np.linspace(begin, stop, count + 1).round().astype(int)):
            low = max(start, min((left + right - context) // 2, stop - context))
            high = min(stop, low + context)
            if not known[low:high].any():
                continue
            read = chest.moving if moving[start] else chest.still
            reading = read(bridge_gaps(echoes[low:high]), slice(left - low, right - low))
            steps[left:right] = reading.steps
            breathing[left:right], displaced[left:right] = reading.breathing, reading.displaced
        if moving[start]:
            steps[begin:stop] = chest.tamed(steps[begin:stop])
    return Reading(steps[first:], breathing[first:], displaced[first:])


def _leak(rate_hz: float) -> float:
    return float(np.exp(-2 * np.pi * _BASELINE_HZ / rate_hz))


def _on_frames(
    frames: Frames, baseband: Baseband, phase: Floats, present: Mask, moving: Mask
) -> Recording:
    return Recording(
        baseband.on_frames(phase * present),
        frames.rate_hz,
        frames.start,
        Sensor.RADAR,
        present=baseband.flags_on_frames(present),
        moving=baseband.flags_on_frames(moving & present),
    )
