"""The bundled full-night stager: breath features of each epoch, read in both directions."""

from typing import Any

import torch
from torch import Tensor, nn

from nightwave.models.architectures.breath_live import BreathLive
from nightwave.models.epoch_inputs import EpochInputs
from nightwave.models.roles import Probabilities
from nightwave.signal.breathing import breathing_of
from nightwave.signal.features import night_features
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import SCORED_STAGES

# Epochs in one step of the LSTM, which is there for the course of the night.
_STRIDE = 3


class NightReader(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.inputs = EpochInputs(width)
        self.neighbours = nn.Conv1d(width, width, 5, padding=2)
        self.memory = nn.LSTM(width, width, batch_first=True, bidirectional=True)
        self.head = nn.Sequential(
            nn.Linear(3 * width, width), nn.GELU(), nn.Linear(width, len(SCORED_STAGES))
        )

    def forward(self, features: Tensor, usable: Tensor) -> Tensor:
        """Logits, from features shaped (nights, epochs, features)."""
        seen = usable[..., None]
        usual = (features * seen).sum(1, keepdim=True) / seen.sum(1, keepdim=True).clamp(min=1)
        local = self.inputs(features, usual, usable).mT
        local = local + nn.functional.gelu(self.neighbours(local))
        wide = self.memory(nn.functional.avg_pool1d(local, _STRIDE, ceil_mode=True).mT)[0]
        wide = wide.repeat_interleave(_STRIDE, dim=1)[:, : local.shape[2]]
        logits: Tensor = self.head(torch.cat([local.mT, wide], dim=-1))
        return logits


class BreathStager(nn.Module):
    """The mean of several readers: trained alike, they still differ on real nights."""

    def __init__(self, width: int = 48, readers: int = 3, forward_readers: int = 0) -> None:
        """Readers that know only the night so far make other mistakes than those that know all."""
        super().__init__()
        self.readers = nn.ModuleList(NightReader(width) for _ in range(readers))
        self.readers.extend(BreathLive(width) for _ in range(forward_readers))

    def forward(self, features: Tensor, usable: Tensor) -> Tensor:
        """Probabilities, from features shaped (nights, epochs, features)."""
        logits = torch.stack([reader(features, usable) for reader in self.readers])
        return logits.softmax(dim=-1).mean(dim=0)

    @torch.inference_mode()
    def stage(self, recording: Recording) -> Probabilities:
        breathing = breathing_of(recording)
        features = torch.from_numpy(night_features(breathing))
        chances: Tensor = self(features[None], torch.from_numpy(breathing.usable)[None])
        return chances[0].numpy()


def build(config: dict[str, Any]) -> nn.Module:
    return BreathStager(**config)
