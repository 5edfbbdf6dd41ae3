"""ResSleepNet (Zhuang et al., 2025): a two-branch extractor, a stager and an AHI head."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from nightwave.models.waveform import (
    ChannelsFirst,
    Residual,
    StagerConfig,
    WaveformConfig,
    WaveformStager,
)
from nightwave.signal.recording import Samples
from nightwave.sleep.hypnogram import SCORED_STAGES

# The AHI head works in units of this many events an hour, which keeps its weights near 1.
_AHI_SCALE = 20.0


def activation() -> nn.Module:
    return nn.LeakyReLU(0.15)


def convolution(inputs: int, outputs: int, kernel: int, dilation: int = 1) -> nn.Sequential:
    layer = nn.Conv1d(inputs, outputs, kernel, padding=dilation * (kernel // 2), dilation=dilation)
    return nn.Sequential(layer, activation())


def _branch(channels: list[int], kernel: int) -> nn.Sequential:
    """Each block halves the rate, which leaves one vector for each epoch."""
    blocks = []
    for inputs, outputs in pairwise([1, *channels]):
        path = [convolution(n, outputs, kernel) for n in (inputs, outputs, outputs)]
        block = Residual(nn.Sequential(*path), convolution(inputs, outputs, 1))
        blocks.append(nn.Sequential(block, nn.MaxPool1d(2), nn.BatchNorm1d(outputs)))
    return nn.Sequential(*blocks)


class Extractor(nn.Module):
    """The long-range branch reads the night as one signal, the short-range one each epoch alone."""

    def __init__(self, config: WaveformConfig) -> None:
        super().__init__()
        channels = [config.width * 2 ** (block // 2) for block in range(config.halvings)]
        self.features = 8 * config.width
        self.long_range = _branch(channels, kernel=9)
        self.short_range = _branch(channels, kernel=3)
        self.fuse = nn.Linear(channels[-1], self.features)

    def forward(self, epochs: Tensor) -> Tensor:
        nights, length, samples = epochs.shape
        long = self.long_range(epochs.reshape(nights, 1, -1)).transpose(1, 2)
        short = self.short_range(epochs.reshape(-1, 1, samples)).reshape(nights, length, -1)
        fused: Tensor = self.fuse(long + short)
        return fused


def _stage_predictor(features: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for _ in range(2):
        dilated = [convolution(features, features, 7, 2**level) for level in range(6)]
        layers.append(Residual(ChannelsFirst(*dilated, nn.Dropout(0.2))))
        layers.append(nn.TransformerEncoderLayer(features, 4, 4 * features, batch_first=True))
    return nn.Sequential(*layers, nn.Linear(features, len(SCORED_STAGES)))


def night_summary(
    blocks: list[nn.Module], channels: int, window_epochs: int, sizes: list[int]
) -> nn.Sequential:
    """Pools after each block, then dense layers of `sizes`: the AHI head and the adversary."""
    positions = math.ceil(window_epochs / 2 ** len(blocks))
    pooled = [nn.Sequential(block, nn.MaxPool1d(2, ceil_mode=True)) for block in blocks]
    # Layer norm, as a batch of whole nights is too small for batch norm on one vector each.
    dense = [
        nn.Sequential(nn.Linear(inputs, outputs), nn.LayerNorm(outputs), activation())
        for inputs, outputs in pairwise([channels * positions, *sizes[:-1]])
    ]
    return nn.Sequential(
        ChannelsFirst(*pooled, nn.AdaptiveAvgPool1d(positions)),
        nn.Flatten(),
        *dense,
        nn.Linear(sizes[-2], sizes[-1]),
    )


class _AhiHead(nn.Module):
    """The paper's deep head, and beside it a linear layer on the mean of the epochs' features.

    An AHI is a mean over time. Through twelve convolutions, four maxima and four norms its
    gradient is too faint to shape the features, and the deep head alone answers with a constant
    for an unforeseeable number of steps.
    """

    def __init__(self, config: StagerConfig) -> None:
        super().__init__()
        channels = [factor * config.width for factor in (8, 4, 4, 2, 1)]
        blocks: list[nn.Module] = [
            nn.Sequential(
                convolution(inputs, outputs, 9, rate),
                convolution(outputs, outputs, 9, 2 * rate),
                convolution(outputs, outputs, 9, 4 * rate),
                nn.BatchNorm1d(outputs),
                nn.Dropout(0.2),
            )
            for rate, (inputs, outputs) in enumerate(pairwise(channels), start=1)
        ]
        sizes = [16 * config.width, 64, 32, 16, 1]
        self.layers = night_summary(blocks, channels[-1], config.window_epochs, sizes)
        self.shortcut = nn.Linear(channels[0], 1)
        self.register_load_state_dict_pre_hook(_add_idle_shortcut)  # type: ignore[no-untyped-call]

    @torch.no_grad()
    def start_at(self, ahi: float) -> None:
        """Make an untrained head answer about `ahi`, so that it need not first learn the mean."""
        self.shortcut.bias.fill_(ahi / _AHI_SCALE)

    def forward(self, features: Tensor) -> Tensor:
        ahi: Tensor = _AHI_SCALE * (self.layers(features) + self.shortcut(features.mean(1)))[:, 0]
        return ahi


def _add_idle_shortcut(head: _AhiHead, weights: dict[str, Tensor], prefix: str, *_: object) -> None:
    """Let weights that were saved without the shortcut load, and give what they gave."""
    for name, tensor in head.shortcut.state_dict().items():
        weights.setdefault(f"{prefix}shortcut.{name}", torch.zeros_like(tensor))


class ResSleepNet(WaveformStager):
    def __init__(self, config: StagerConfig) -> None:
        super().__init__(config)
        self.encoder = extractor = Extractor(config)
        self.head = _stage_predictor(extractor.features)
        self.ahi_head = _AhiHead(config)

    @torch.no_grad()
    def estimate_ahi(self, epochs: Samples) -> float:
        """The head's figure for a prepared night. Reports count events instead."""
        each = [self.ahi_head(self.encoder(batch)) for _, batch in self.windows(epochs)]
        return max(float(torch.cat(each).mean()), 0.0)


def build(config: Mapping[str, Any]) -> nn.Module:
    return ResSleepNet(StagerConfig(**config))
