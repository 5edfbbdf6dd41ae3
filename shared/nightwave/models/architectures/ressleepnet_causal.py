"""ResSleepNet's real-time stager: an epoch from the 1 to 5 minutes that end with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field
from torch import Tensor, nn

from nightwave.models.architectures.ressleepnet import Extractor, activation
from nightwave.models.roles import Probabilities
from nightwave.models.waveform import WaveformConfig, observed, resample, standardise
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Floats
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES, whole_epochs

# Bounds the memory that a backlog of epochs takes.
_WINDOWS_AT_ONCE = 64


class CausalConfig(WaveformConfig, frozen=True):
    context_min: int = Field(default=5, ge=1, le=5)

    @property
    def context_epochs(self) -> int:
        return self.context_min * 60 // EPOCH_S


def separate_epochs(recording: Recording, samples_per_epoch: int) -> Floats:
    """A row per epoch, each filtered and resampled alone, so that no later sample reaches it."""
    length = recording.rate_hz * EPOCH_S
    firsts = (np.arange(whole_epochs(recording.duration_s)) * length + 1e-6).astype(np.intp)
    if not len(firsts):
        return np.empty((0, samples_per_epoch))
    rows = observed(recording).take(firsts[:, None] + np.arange(int(length + 1e-6)), mode="clip")
    return resample(rows, recording.rate_hz, 1, samples_per_epoch)


@dataclass
class _Past:
    epochs: Floats


class CausalResSleepNet(nn.Module):
    def __init__(self, config: CausalConfig) -> None:
        super().__init__()
        self.config = config
        self.encoder = extractor = Extractor(config)
        self.head = nn.Sequential(
            nn.Flatten(),
            nn.Linear(config.context_epochs * extractor.features, extractor.features),
            activation(),
            nn.Dropout(0.2),
            nn.Linear(extractor.features, len(SCORED_STAGES)),
        )

    def forward(self, windows: Tensor) -> Tensor:
        """Logits of the last epoch of each standardised window, given as one row of samples."""
        epochs = windows.unflatten(1, (-1, self.config.samples_per_epoch))
        logits: Tensor = self.head(self.encoder(epochs))
        return logits

    def new_state(self) -> _Past:
        shape = (self.config.context_epochs - 1, self.config.samples_per_epoch)
        return _Past(np.full(shape, np.nan))

    def advance(self, beds: Sequence[tuple[_Past, Recording]]) -> list[Probabilities]:
        samples = self.config.samples_per_epoch
        return self.classify([(past, separate_epochs(new, samples)) for past, new in beds])

    @torch.no_grad()
    def classify(self, beds: Sequence[tuple[_Past, Floats]]) -> list[Probabilities]:
        """`advance`, for epochs that `separate_epochs` has made."""
        context, samples = self.config.context_epochs, self.config.samples_per_epoch
        windows: list[Floats] = []
        for past, new in beds:
            if len(new):
                joined = np.concatenate([past.epochs, new])
                windows.extend(sliding_window_view(joined.ravel(), context * samples)[::samples])
                past.epochs = joined[1 - context :].copy()
        device = next(self.parameters()).device
        found = np.empty((len(windows), len(SCORED_STAGES)), np.float32)
        for first in range(0, len(windows), _WINDOWS_AT_ONCE):
            span = slice(first, first + _WINDOWS_AT_ONCE)
            batch = torch.tensor(standardise(np.stack(windows[span])), device=device)
            found[span] = self(batch).softmax(-1).cpu().numpy()
        return np.split(found, np.cumsum([len(new) for _, new in beds], dtype=int))[:-1]


def build(config: Mapping[str, Any]) -> nn.Module:
    return CausalResSleepNet(CausalConfig(**config))
