"""Judging streams as they arrive, each from its own past alone.

The rules are those of a whole night. Only the search for a rhythm has a form of its own here,
`rhythm.follow`, since it cannot wait for what comes later.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from nightwave.analysis.evidence.breathing import JudgedSignal, judge_breathing
from nightwave.analysis.evidence.false_samples import false_in_epoch
from nightwave.analysis.evidence.holes import fill_holes
from nightwave.analysis.evidence.presence import (
    Sight,
    drops_in,
    flags_of,
    sight_in,
    with_demodulated,
    with_pauses,
)
from nightwave.analysis.evidence.rhythm import Watch, follow
from nightwave.analysis.evidence.states import Shares, epoch_states
from nightwave.analysis.evidence.tones import SHORTEST_TONE_S
from nightwave.analysis.limits import Flag, Machines, Tones
from nightwave.signal.breathing import Latest
from nightwave.signal.evidence import Evidence
from nightwave.signal.recording import Recording, Samples, Sensor
from nightwave.signal.spectrum import spectra
from nightwave.signal.windows import (
    EPOCH,
    GRID_HZ,
    WINDOW,
    Floats,
    Trail,
    blanked,
    epoch_rows,
    trailing_windows,
)
from nightwave.sleep.hypnogram import EPOCH_S

# A drop of the presence flag that began before these is an absence.
_FLAG_EPOCHS = Flag.LONGEST_DROP_S // EPOCH_S + 1


@dataclass
class Past:
    """A stream's signal on the grid, for as long as it takes to find a tone in it."""

    # Too large to save for every bed, and of use only under a machine's rhythm.
    grid: Samples | None = field(default=None, metadata={"saved_with": "suspect_epochs"})
    # For how much longer a tone is suspected, and until it is next searched for.
    suspect_epochs: int | None = None
    resting_epochs: int | None = None


@dataclass
class StreamState:
    """What judging remembers of a stream."""

    trail: Trail = field(default_factory=Trail)
    watch: Watch = field(default_factory=Watch)
    past: Past = field(default_factory=Past)
    # The samples and the presence flags of its latest epochs, shaped (epochs, 2, samples).
    flagged: Samples | None = None


class JudgedStreams(NamedTuple):
    """The new epochs of some streams, one stream after another."""

    # Without their false samples, and with short holes filled.
    recordings: list[Recording]
    latest: Latest
    states: list[Evidence]
    presence: list[bool | None]


def judge_streams(streams: Sequence[tuple[StreamState, Recording]]) -> JudgedStreams:
    """Move each stream on by its recording. If any is not whole epochs, no stream moves."""
    rows = [epoch_rows(recording) for _, recording in streams]
    screened = [_screened(*stream, own) for stream, own in zip(streams, rows, strict=True)]
    recordings = [recording for recording, _ in screened]
    latest = follow_streams([(s, new) for (s, _), new in zip(streams, recordings, strict=True)])
    found = Shares(*np.concatenate([each for _, each in screened]).T)
    return JudgedStreams(recordings, latest, *epoch_states(latest.usable, latest.machine, found))


def follow_streams(streams: Sequence[tuple[StreamState, Recording]]) -> Latest:
    """Find which of the streams' new epochs show a body, with any tone over it taken out."""
    windows, counts = trailing_windows([(stream.trail, new) for stream, new in streams])
    epochs = spectra(windows, lead=EPOCH)
    usable, machine = follow([stream.watch for stream, _ in streams], counts, epochs)
    pasts = [s.past for (s, _), count in zip(streams, counts, strict=True) for _ in range(count)]
    cleaned = []
    for row, past in enumerate(pasts):
        if judged := _under_tone(past, windows[row], is_steady=bool(machine[row])):
            windows[row], usable[row] = judged.measured[-WINDOW:], judged.body[-1]
            machine[row] = judged.states[-1] is Evidence.NO_BODY
            cleaned.append(row)
    if cleaned:
        anew = spectra(windows[cleaned], lead=EPOCH)
        for column in fields(epochs):
            getattr(epochs, column.name)[cleaned] = getattr(anew, column.name)
    return Latest(counts, windows, epochs, usable, machine)


def _under_tone(past: Past, window: Floats, *, is_steady: bool) -> JudgedSignal | None:
    """The stream's past as a whole night's rules judge it, if they find a tone there.

    That costs many times what a plain epoch does, so only a steady rhythm brings it about.
    """
    if past.grid is None:
        past.grid = window[EPOCH:].astype(np.float32)
    else:
        # The end of the last window was resampled without what followed it.
        kept = past.grid[EPOCH - Tones.CONTEXT_S * GRID_HZ : -EPOCH // 2]
        past.grid = np.concatenate([kept, window[EPOCH // 2 :]], dtype=np.float32)
    past.suspect_epochs = Machines.STEADY_EPOCHS if is_steady else _less_one(past.suspect_epochs)
    past.resting_epochs = _less_one(past.resting_epochs)
    if not past.suspect_epochs or past.resting_epochs or len(past.grid) < SHORTEST_TONE_S * GRID_HZ:
        return None
    judged = judge_breathing(Recording(past.grid, GRID_HZ))
    if not judged.has_tones or (is_steady and not judged.body[-Machines.STEADY_EPOCHS :].any()):
        past.resting_epochs = Tones.LIVE_SEARCH_EPOCHS
    if not judged.has_tones:
        return None
    past.suspect_epochs = Machines.STEADY_EPOCHS
    return judged


def _less_one(epochs: int | None) -> int | None:
    return epochs - 1 if epochs and epochs > 1 else None


def _screened(stream: StreamState, recording: Recording, rows: Samples) -> tuple[Recording, Floats]:
    """The recording as it can be believed, and a row of `Shares` for each of its epochs."""
    found, cleaned = np.zeros((len(rows), len(Shares._fields))), rows
    flags, rate_hz = flags_of(recording), recording.rate_hz
    for index, epoch in enumerate(rows):
        span = slice(index * len(epoch), (index + 1) * len(epoch))
        values, sight = _believed(stream, epoch, None if flags is None else flags[span], rate_hz)
        if recording.present is not None:
            sight = with_demodulated(sight, recording.values[span], recording.present[span])
        if sight is not None:
            found[index, 2:] = [np.count_nonzero(mask) / len(epoch) for mask in sight]
        false = false_in_epoch(values, rate_hz, is_airflow=recording.sensor is Sensor.AIRFLOW)
        if false is not None:
            frozen = false.frozen if sight is None else false.frozen & ~sight.dropped
            values, _ = fill_holes(blanked(values, frozen | false.fill), rate_hz)
            found[index, :2] = frozen.mean(), (~np.isfinite(values) & ~frozen).mean()
        if values is not epoch:
            cleaned = rows.copy() if cleaned is rows else cleaned
            cleaned[index] = values
    return recording if cleaned is rows else replace(recording, values=cleaned.ravel()), found


def _believed(
    stream: StreamState, epoch: Samples, flags: Samples | None, rate_hz: float
) -> tuple[Samples, Sight | None]:
    """An epoch's samples, as its presence flag and those before it leave them."""
    if flags is None:
        stream.flagged = None
        return epoch, None
    new, before = np.stack([epoch, flags])[None], stream.flagged
    if (flags == 1).all():
        stream.flagged, nowhere = new, np.zeros(len(epoch), bool)
        return epoch, Sight(~nowhere, nowhere, nowhere)
    fits = before is not None and before.shape[1:] == new.shape[1:]
    recent = np.concatenate([before, new]) if before is not None and fits else new
    values, flags = recent.transpose(1, 0, 2).reshape(2, -1)
    sight = sight_in(flags, rate_hz, goes_on=True)
    drops = drops_in(values, rate_hz, sight)
    values = with_pauses(blanked(values, drops.lost | sight.nobody), drops)
    own = Sight(*(mask[-len(epoch) :] for mask in sight))
    stream.flagged = new if own.nobody.all() else recent[-_FLAG_EPOCHS:]
    return values[-len(epoch) :], own
