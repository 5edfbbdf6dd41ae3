"""The event network of He et al. (2025): seven residual convolutions, then two rules."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from pydantic import BaseModel, Field
from torch import Tensor, nn

from nightwave.models.waveform import Residual, prepare
from nightwave.signal.recording import Recording, Samples
from nightwave.signal.windows import lasting, runs
from nightwave.sleep.events import MIN_EVENT_S, Event
from nightwave.sleep.hypnogram import EPOCH_S

RATE_HZ = 2
SAMPLES_PER_EPOCH = RATE_HZ * EPOCH_S
_MERGE_WITHIN_S = 1.0


class EventsConfig(BaseModel, frozen=True, extra="forbid"):
    width: int = Field(default=64, ge=2, le=512)


def events_from(likelihood: Samples) -> list[Event]:
    """Join what is at most 1 s apart, then drop what is under 10 s. Takes values at RATE_HZ."""
    inside = likelihood > 0.5
    for first, end in runs(~inside):
        if first > 0 and end < len(inside) and end - first <= _MERGE_WITHIN_S * RATE_HZ:
            inside[first:end] = True
    spans = runs(lasting(inside, MIN_EVENT_S * RATE_HZ)).tolist()
    return [Event(first / RATE_HZ, (end - first) / RATE_HZ) for first, end in spans]


class HeEvents(nn.Module):
    """It does not tell apneas from hypopneas, so every event has the default kind."""

    def __init__(self, config: EventsConfig) -> None:
        super().__init__()

        def layer(inputs: int, dilation: int) -> nn.Module:
            convolution = nn.Conv1d(inputs, config.width, 7, 1, 3 * dilation, dilation, bias=False)
            return nn.Sequential(convolution, nn.BatchNorm1d(config.width), nn.ReLU())

        self.layers = nn.Sequential(
            layer(1, 1),
            *(Residual(layer(config.width, 2**level)) for level in range(1, 6)),
            nn.Conv1d(config.width, 1, 7, padding=3),
        )

    def forward(self, epochs: Tensor) -> Tensor:
        """A logit for each sample of (nights, epochs, samples)."""
        logits: Tensor = self.layers(epochs.reshape(len(epochs), 1, -1))
        return logits.view_as(epochs)

    @torch.no_grad()
    def likelihood(self, epochs: Samples) -> Samples:
        """Of being in an event, for each sample of a prepared night."""
        batch = torch.tensor(epochs, device=next(self.parameters()).device)[None]
        found = self(batch).sigmoid().flatten().cpu().numpy()
        # Gaps were filled with exact zeros, and look like the longest of apneas.
        return np.where(lasting(epochs.ravel() == 0, 2 * RATE_HZ), np.float32(0), found)

    def detect(self, recording: Recording) -> list[Event]:
        epochs = prepare(recording, SAMPLES_PER_EPOCH)
        return events_from(self.likelihood(epochs)) if len(epochs) else []


def build(config: Mapping[str, Any]) -> nn.Module:
    return HeEvents(EventsConfig(**config))
