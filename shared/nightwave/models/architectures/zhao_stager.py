"""The stager of Zhao et al. (2017): a residual CNN on each epoch's spectrogram, then an LSTM."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import torch
from pydantic import Field
from torch import Tensor, nn

from nightwave.models.waveform import Residual, StagerConfig, WaveformStager
from nightwave.sleep.hypnogram import SCORED_STAGES


class ZhaoConfig(StagerConfig, frozen=True):
    samples_per_epoch: int = Field(default=128, ge=32, le=2048)
    # Of two convolutions each; the paper has 24 convolutions.
    blocks: int = Field(default=12, ge=3, le=48)


def residual_block(inputs: int, outputs: int) -> nn.Module:
    stride = 1 if inputs == outputs else 2
    path = nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, stride, padding=1, bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(),
        nn.Conv2d(outputs, outputs, 3, padding=1, bias=False),
        nn.BatchNorm2d(outputs),
    )
    shortcut = None if stride == 1 else nn.Conv2d(inputs, outputs, 1, stride)
    return nn.Sequential(Residual(path, shortcut), nn.ReLU())


class _Encoder(nn.Module):
    def __init__(self, config: ZhaoConfig) -> None:
        super().__init__()
        channels = [
            config.width * 2 ** (3 * block // config.blocks) for block in range(config.blocks)
        ]
        self.blocks = nn.Sequential(*(residual_block(*pair) for pair in pairwise([1, *channels])))
        # Three strides leave one row in eight of the spectrogram's frequencies.
        rows = config.samples_per_epoch // 32 + 1
        self.lstm = nn.LSTM(channels[-1] * rows, 8 * config.width, batch_first=True)

    def forward(self, epochs: Tensor) -> Tensor:
        nights, length, samples = epochs.shape
        window = torch.hann_window(samples // 2, device=epochs.device)
        spectra = torch.stft(
            epochs.reshape(-1, samples),
            n_fft=len(window),
            hop_length=samples // 16,
            window=window,
            center=False,
            normalized=True,
            return_complex=True,
        )
        maps = self.blocks(torch.log(spectra.abs() + 0.05)[:, None])
        features: Tensor = self.lstm(maps.mean(-1).reshape(nights, length, -1))[0]
        return features


def two_layers(inputs: int, hidden: int, outputs: int) -> nn.Module:
    """The shape of both the predictor and the adversary."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


class ZhaoStager(WaveformStager):
    def __init__(self, config: ZhaoConfig) -> None:
        super().__init__(config)
        self.encoder = _Encoder(config)
        self.head = two_layers(8 * config.width, 8 * config.width, len(SCORED_STAGES))


def build(config: Mapping[str, Any]) -> nn.Module:
    return ZhaoStager(ZhaoConfig(**config))
