"""The stager of He et al. (2025): 11 residual blocks, an LSTM, attention and a three-layer head."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Literal

from pydantic import Field
from torch import Tensor, nn

from nightwave.models.waveform import ChannelsFirst, Residual, StagerConfig, WaveformStager

_BLOCKS = 11


class HeConfig(StagerConfig, frozen=True):
    samples_per_epoch: int = Field(default=256, ge=32, le=2**_BLOCKS)
    # Five are wake, N1, N2, N3 and REM.
    classes: Literal[4, 5] = 4


def _block(inputs: int, outputs: int, *, halves: bool) -> nn.Module:
    path = nn.Sequential(
        nn.Conv1d(inputs, outputs, 5, padding=2, bias=False),
        nn.BatchNorm1d(outputs),
        nn.ReLU(),
        nn.Conv1d(outputs, outputs, 5, padding=2, bias=False),
        nn.BatchNorm1d(outputs),
    )
    if not halves:
        # These start as the identity, or the depth alone would slow the learning down.
        nn.init.zeros_(path[-1].get_parameter("weight"))
    shortcut = None if inputs == outputs else nn.Conv1d(inputs, outputs, 1)
    pool = nn.MaxPool1d(2) if halves else nn.Identity()
    return nn.Sequential(Residual(path, shortcut), nn.ReLU(), pool)


class _Encoder(nn.Module):
    def __init__(self, config: HeConfig) -> None:
        super().__init__()
        channels = [config.width * 2 ** min(block // 2, 3) for block in range(_BLOCKS)]
        features = channels[-1]
        self.blocks = nn.Sequential(
            *(
                _block(inputs, outputs, halves=index < config.halvings)
                for index, (inputs, outputs) in enumerate(pairwise([1, *channels]))
            )
        )
        self.lstm = nn.LSTM(features, features // 2, batch_first=True, bidirectional=True)
        self.attention = nn.MultiheadAttention(features, 4, dropout=0.1, batch_first=True)
        self.norm = nn.LayerNorm(features)

    def forward(self, epochs: Tensor) -> Tensor:
        x = self.blocks(epochs.reshape(len(epochs), 1, -1)).transpose(1, 2)
        x = x + self.lstm(x)[0]
        features: Tensor = self.norm(x + self.attention(x, x, x, need_weights=False)[0])
        return features


class HeStager(WaveformStager):
    def __init__(self, config: HeConfig) -> None:
        super().__init__(config)
        features = 8 * config.width
        self.encoder = _Encoder(config)
        self.head = ChannelsFirst(
            nn.Conv1d(features, features, 3, padding=1),
            nn.ReLU(),
            nn.Conv1d(features, features, 3, padding=1),
            nn.ReLU(),
            nn.Conv1d(features, config.classes, 1),
        )


def build(config: Mapping[str, Any]) -> nn.Module:
    return HeStager(HeConfig(**config))
