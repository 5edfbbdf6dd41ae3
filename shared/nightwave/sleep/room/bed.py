"""One bed's breathing, entries and exits, out of everything a radar sees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nightwave.signal.frames import Frames, Kind
from nightwave.signal.radar import LiveDemodulator, demodulate
from nightwave.signal.radar.epochs import by_epoch
from nightwave.signal.recording import Recording, Samples
from nightwave.signal.windows import Mask
from nightwave.sleep.room import _fitted
from nightwave.sleep.room._tags import HABIT_S, tag
from nightwave.sleep.room.area import BedArea
from nightwave.sleep.room.occupancy import STEP_S, Zone, nearest_person, observe, viterbi

_SHARED_WARNING_S = 600


@dataclass(frozen=True, eq=False)
class _View:
    """What one bed's area holds, per frame."""

    echo: Frames
    present: Mask
    moving: Mask
    shared: Mask
    lead: float


def bed_recording(frames: Frames, area: BedArea, others: Sequence[BedArea] = ()) -> Recording:
    """Take one bed's breathing from a room.

    Args:
        frames: The room's location frames.
        area: The bed.
        others: The room's other beds. Somebody who is nearer to one of them is left out.

    Returns:
        The recording, with `present` and `moving`.

    Raises:
        InputError: The frames are of another kind.
    """
    view = _view(frames, area, others)
    return _combine(view, demodulate(view.echo))


class LiveBed:
    """One bed's breathing as frames arrive. No epoch depends on anything after its end.

    Args:
        area: The bed.
        others: The room's other beds. Somebody who is nearer to one of them is left out.
    """

    def __init__(self, area: BedArea, others: Sequence[BedArea] = ()) -> None:
        self._area, self._others = area, tuple(others)
        self._demodulator = LiveDemodulator()
        self._history: Samples = np.empty((0, 1, 4), dtype=np.float32)
        self._lead = 0.0

    def push(self, frames: Frames) -> Recording:
        """Follow the bed through the next location frames.

        Args:
            frames: The whole 30 s epochs that follow those already pushed.

        Returns:
            Their breathing, with `present` and `moving`.

        Raises:
            InputError: The frames are not whole epochs, or are of the wrong kind.
        """
        return by_epoch(frames, self._epoch)

    def _epoch(self, frames: Frames) -> Recording:
        past = (
            self._history
            if self._history.shape[1:] == frames.values.shape[1:]
            else frames.values[:0]
        )
        values = np.concatenate([past, frames.values])
        view = _view(
            replace(frames, values=values), self._area, self._others, len(past), self._lead
        )
        self._history, self._lead = values[-round(HABIT_S * frames.rate_hz) :], view.lead
        return _combine(view, self._demodulator.push(view.echo))


def _view(
    frames: Frames, area: BedArea, others: Sequence[BedArea], first: int = 0, lead: float = 0.0
) -> _View:
    """What the bed holds in the frames from `first` on. Those before only help to tag them."""
    tags = tag(frames)
    nearest = nearest_person(tags, area, [other for other in others if other != area])
    second = tags.second_of_frame[first:]
    in_bed, lead = viterbi(
        observe(nearest.zone[second[0] :], nearest.moving[second[0] :]),
        np.array(_fitted.LOG_TRANSITION),
        np.array(_fitted.LOG_EMISSION),
        lead,
    )
    present = in_bed[(second - second[0]) // STEP_S]
    shared = nearest.shared[second] & present
    echo = tags.echoes[np.arange(first, len(frames.values)), nearest.track[second]]
    echo[~present | shared | (nearest.zone[second] > Zone.BUFFER)] = np.nan
    iq = Frames(Kind.IQ, np.stack([echo.real, echo.imag], axis=-1), frames.rate_hz, frames.start)
    return _View(iq, present, nearest.moving[second] & present, shared, lead)


def _combine(view: _View, breathing: Recording) -> Recording:
    assert breathing.present is not None and breathing.moving is not None
    # In bed without a readable echo is a gap, never a flat line that could pass for an apnea.
    values = np.where(breathing.present, breathing.values, np.float32("nan"))
    warnings = breathing.warnings
    if (shared_s := view.shared.sum() / breathing.rate_hz) >= _SHARED_WARNING_S:
        warnings += (
            f"Two people lay in this bed's area for {shared_s / 60:.0f} min. "
            "The radar cannot tell whose breathing is whose, so that time is left out.",
        )
    return replace(
        breathing,
        values=np.where(view.present, values, np.float32(0)),
        present=view.present,
        moving=(view.moving | breathing.moving) & view.present,
        warnings=warnings,
    )
