"""Frames of any radar kind as complex echoes: time by channel, a channel per antenna and bin."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from nightwave.errors import InputError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import MIN_RATE_HZ
from nightwave.signal.windows import Floats, Mask

Echoes = NDArray[np.complex128]

# Deep breaths at 60 GHz turn the phase by about a radian a frame at this rate. Faster frames
# tell nothing more, so they are averaged, which lowers their noise.
_ENOUGH_HZ = 20.0


class Baseband:
    """Converts a slice at a time, so that a night of chirps is never in memory twice."""

    def __init__(self, frames: Frames) -> None:
        if frames.kind not in (Kind.IQ, Kind.IQ_BINS, Kind.FMCW):
            raise InputError(f"only iq, iq_bins and fmcw frames are demodulated, not {frames.kind}")
        if frames.kind is Kind.FMCW and frames.values.shape[-1] < 4:
            raise InputError("a chirp needs at least 4 samples to tell ranges apart")
        if not 0.99 * MIN_RATE_HZ <= frames.rate_hz < np.inf:
            raise InputError(
                f"radar needs at least {MIN_RATE_HZ:g} frame a second, not {frames.rate_hz:g}"
            )
        self._frames = frames
        self._complete = np.concatenate(
            [
                np.isfinite(chunk).reshape(len(chunk), -1).all(axis=1)
                for chunk in np.array_split(frames.values, 1 + len(frames.values) // 4096)
            ]
        )
        self._group = max(1, int(frames.rate_hz / _ENOUGH_HZ))
        self.rate_hz = frames.rate_hz / self._group

    def __len__(self) -> int:
        return -(-len(self._frames.values) // self._group)

    def __getitem__(self, span: slice) -> Echoes:
        """Rows of NaN where frames are missing."""
        start, stop, _ = span.indices(len(self))
        span = slice(start * self._group, stop * self._group)
        frames, known = self._frames.values[span], self._complete[span]
        values = np.where(known.reshape(-1, *[1] * (frames.ndim - 1)), frames, 0).astype(np.float64)
        starts = np.arange(0, len(values), self._group)
        counts = np.add.reduceat(known.astype(np.int64), starts)
        if self._group > 1:
            values = np.add.reduceat(values, starts, axis=0)
        if self._frames.kind is Kind.FMCW:
            bins = _range_fft(values)
        else:
            bins = values[..., 0] + 1j * values[..., 1]
        echoes: Echoes = bins.reshape(len(values), -1) / np.maximum(counts, 1)[:, None]
        echoes[counts == 0] = np.nan
        return echoes

    def known(self) -> Mask:
        return np.logical_or.reduceat(self._complete, np.arange(len(self)) * self._group)

    def on_frames(self, values: Floats) -> NDArray[np.float32]:
        """Back on the frames' own grid, with their gaps."""
        frames = self._frames.values
        if self._group > 1:
            centres = np.arange(len(values)) * self._group + (self._group - 1) / 2
            values = np.interp(np.arange(len(frames)), centres, values)
        return np.where(self._complete, values, np.nan).astype(np.float32)

    def flags_on_frames(self, flags: Mask) -> Mask:
        return np.repeat(flags, self._group)[: len(self._frames.values)]


def _range_fft(chirps: Floats) -> Echoes:
    taper = np.hanning(chirps.shape[-1] + 2)[1:-1]
    spectrum = fft.rfft((chirps - chirps.mean(axis=-1, keepdims=True)) * taper, axis=-1)
    # The first and last bins of a real signal have no phase.
    return np.asarray(spectrum[..., 1 : (chirps.shape[-1] + 1) // 2])


def bridge_gaps(echoes: Echoes) -> Echoes:
    """Holds the last echo through missing frames. At least one frame must be known."""
    known = ~np.isnan(echoes[:, 0])
    if known.all():
        return echoes
    return echoes[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]
