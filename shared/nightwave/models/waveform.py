"""The input of the networks that read the waveform itself, prepared as in Zhuang et al. (2025)."""

from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import BaseModel, Field, field_validator
from scipy import signal
from torch import Tensor, nn

from nightwave.models.roles import Probabilities
from nightwave.signal.recording import Recording, Samples
from nightwave.signal.windows import Floats, bridge
from nightwave.sleep.hypnogram import EPOCH_S, whole_epochs

BREATHING_CUTOFF_HZ = 8.0


def prepare(
    recording: Recording, samples_per_epoch: int, cutoff_hz: float = BREATHING_CUTOFF_HZ
) -> Samples:
    """Low-pass, resample, clip at three standard deviations and z-score; a row per epoch."""
    n_epochs = whole_epochs(recording.duration_s)
    if not n_epochs:
        return np.empty((0, samples_per_epoch), np.float32)
    night = resample(
        observed(recording)[None], recording.rate_hz, n_epochs, samples_per_epoch, cutoff_hz
    )
    return standardise(night).reshape(n_epochs, samples_per_epoch)


def observed(recording: Recording) -> Floats:
    """The samples, with NaN for whatever is not breathing of somebody in bed."""
    usable = np.isfinite(recording.values)
    if recording.present is not None:
        usable &= recording.present
    return np.where(usable, recording.values.astype(np.float64), np.nan)


def resample(
    rows: Floats,
    rate_hz: float,
    n_epochs: int,
    samples_per_epoch: int,
    cutoff_hz: float = BREATHING_CUTOFF_HZ,
) -> Floats:
    """Each row on its own, filtered without phase shift and interpolated linearly. Gaps stay."""
    new_rate_hz = samples_per_epoch / EPOCH_S
    stop_hz = min(cutoff_hz, new_rate_hz / 2)
    smooth = bridge(rows)
    if stop_hz < 0.49 * rate_hz:
        smooth = signal.sosfiltfilt(_low_pass(stop_hz, rate_hz), smooth)
    position = np.arange(n_epochs * samples_per_epoch) * rate_hz / new_rate_hz
    before = np.minimum(position.astype(np.intp), rows.shape[1] - 1)
    after = np.minimum(before + 1, rows.shape[1] - 1)
    values = smooth[:, before] + (position - before) * (smooth[:, after] - smooth[:, before])
    return np.where(np.isnan(rows[:, before]), np.nan, values)


def standardise(rows: Floats) -> Samples:
    """Clip and z-score each row. Gaps and flat rows become 0."""
    return _z_scores(_z_scores(rows).clip(-3, 3), gaps=0.0).astype(np.float32)


def _z_scores(rows: Floats, gaps: float = np.nan) -> Floats:
    known = ~np.isnan(rows)
    count = np.maximum(known.sum(axis=1, keepdims=True), 1)
    level = np.nansum(rows, axis=1, keepdims=True) / count
    centred = rows - level
    spread = np.sqrt(np.nansum(centred**2, axis=1, keepdims=True) / count)
    # Filtering leaves rounding noise on a flat line, which must not be blown up.
    return np.where(known, centred / np.where(spread > 1e-9 * np.abs(level), spread, np.inf), gaps)


@lru_cache(maxsize=32)
def _low_pass(stop_hz: float, rate_hz: float) -> NDArray[np.float64]:
    return np.asarray(signal.cheby2(8, 40, stop_hz, fs=rate_hz, output="sos"), np.float64)


class WaveformConfig(BaseModel, frozen=True, extra="forbid"):
    samples_per_epoch: int = Field(default=1024, ge=32, le=2048)
    # Channels of the first layer; the other sizes follow from it.
    width: int = Field(default=16, ge=2, le=64)

    @field_validator("samples_per_epoch")
    @classmethod
    def _halves_evenly(cls, samples: int) -> int:
        if samples.bit_count() != 1:
            raise ValueError("must be a power of two")
        return samples

    @property
    def halvings(self) -> int:
        return self.samples_per_epoch.bit_length() - 1


class StagerConfig(WaveformConfig, frozen=True):
    # The longest stretch seen at once, in training and afterwards; 1200 epochs are 10 hours.
    window_epochs: int = Field(default=1200, ge=2, le=2880)


class WaveformStager(nn.Module):
    """Maps (nights, epochs, samples) through `encoder` and `head` to (nights, epochs, classes)."""

    encoder: nn.Module
    head: nn.Module

    def __init__(self, config: StagerConfig) -> None:
        super().__init__()
        self.config = config

    def forward(self, epochs: Tensor) -> Tensor:
        logits: Tensor = self.head(self.encoder(epochs))
        return logits

    def windows(self, epochs: Samples) -> list[tuple[slice, Tensor]]:
        """Half-overlapping stretches that cover a prepared night, each as a batch of one."""
        length = self.config.window_epochs
        last = max(len(epochs) - length, 0)
        spans = [slice(first, first + length) for first in [*range(0, last, length // 2), last]]
        device = next(self.parameters()).device
        return [(span, torch.tensor(epochs[span], device=device)[None]) for span in spans]

    @torch.no_grad()
    def classify(self, epochs: Samples) -> Probabilities:
        """Probabilities of the network's own classes for a prepared night."""
        pieces = [(span, self(batch)[0].softmax(-1).cpu()) for span, batch in self.windows(epochs)]
        total = torch.zeros(len(epochs), pieces[0][1].shape[1])
        for span, piece in pieces:
            total[span] += piece
        return (total / total.sum(1, keepdim=True)).numpy()

    def stage(self, recording: Recording) -> Probabilities:
        return four_stages(self.classify(prepare(recording, self.config.samples_per_epoch)))


def four_stages(probabilities: Probabilities) -> Probabilities:
    """Of five classes, N1 and N2 together are light sleep."""
    if probabilities.shape[1] == 4:
        return probabilities
    return np.add.reduceat(probabilities, [0, 1, 3, 4], axis=1)


class ChannelsFirst(nn.Sequential):
    """Convolutions along time, for a tensor of (batch, time, features)."""

    def forward(self, input: Tensor) -> Tensor:
        x = input.transpose(1, 2)
        for layer in self:
            x = layer(x)
        return x.transpose(1, 2)


class Residual(nn.Module):
    def __init__(self, path: nn.Module, shortcut: nn.Module | None = None) -> None:
        super().__init__()
        self.path = path
        self.shortcut = nn.Identity() if shortcut is None else shortcut

    def forward(self, x: Tensor) -> Tensor:
        total: Tensor = self.path(x) + self.shortcut(x)
        return total
