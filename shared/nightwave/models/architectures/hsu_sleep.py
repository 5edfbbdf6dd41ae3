"""EZ-Sleep (Hsu et al., 2017): a 14-layer residual CNN, and boosted trees for the sleep onset.

The paper tells only sleep from wake. A report needs stages, so the last layer also divides sleep
into light, deep and REM; the chance of sleep is their sum.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field
from torch import Tensor, nn

from nightwave.models.architectures.zhao_stager import residual_block
from nightwave.models.roles import Probabilities
from nightwave.models.waveform import StagerConfig, WaveformStager, prepare
from nightwave.signal.recording import Recording, Samples
from nightwave.sleep.hypnogram import SCORED_STAGES, Stage

WAKE = SCORED_STAGES.index(Stage.WAKE)
TREE_DEPTH = 3

# The onset is sought this many epochs, 15 minutes, either side of the first that seems asleep.
_ONSET_REACH = 30
_NEIGHBOURS = 6


class HsuConfig(StagerConfig, frozen=True):
    samples_per_epoch: int = Field(default=128, ge=32, le=2048)
    # Each epoch is classified alone, so this only sets how many are taken at once.
    window_epochs: int = Field(default=120, ge=2, le=2880)
    trees: int = Field(default=100, ge=1, le=2000)


class _Encoder(nn.Module):
    """ResNet-18 without the repetition of its last two stages."""

    def __init__(self, width: int) -> None:
        super().__init__()
        channels = [width * factor for factor in (1, 1, 1, 2, 2, 4, 8)]
        self.layers = nn.Sequential(
            nn.Conv2d(1, width, 7, padding=3, bias=False),
            nn.BatchNorm2d(width),
            nn.ReLU(),
            *(residual_block(*pair) for pair in pairwise(channels)),
        )

    def forward(self, epochs: Tensor) -> Tensor:
        samples = epochs.shape[-1]
        pieces = epochs.flatten(0, 1).unfold(-1, samples // 2, samples // 16)
        taper = torch.hann_window(samples // 2, device=epochs.device)
        spectrogram = torch.fft.rfft(pieces * taper, norm="ortho").abs().add(0.05).log()
        features: Tensor = self.layers(spectrogram[:, None]).mean((-2, -1))
        return features.reshape(*epochs.shape[:2], -1)


class BoostedTrees(nn.Module):
    """Complete binary trees as tensors, so that they travel in a bundle without a pickle."""

    feature: Tensor
    threshold: Tensor
    leaf: Tensor

    def __init__(self, trees: int) -> None:
        super().__init__()
        # Node n's children are 2n + 1 and, for a feature above the threshold, 2n + 2.
        self.register_buffer("feature", torch.zeros(trees, 2**TREE_DEPTH - 1, dtype=torch.long))
        self.register_buffer("threshold", torch.zeros(trees, 2**TREE_DEPTH - 1))
        self.register_buffer("leaf", torch.zeros(trees, 2**TREE_DEPTH))

    def forward(self, rows: Tensor) -> Tensor:
        feature = self.feature.clamp(0, rows.shape[1] - 1)
        node = torch.zeros(len(self.leaf), len(rows), dtype=torch.long, device=rows.device)
        for _ in range(TREE_DEPTH):
            above = rows.T.gather(0, feature.gather(1, node)) > self.threshold.gather(1, node)
            node = 2 * node + 1 + above
        return self.leaf.gather(1, node - self.feature.shape[1]).sum(0)


def onset_window(probabilities: Probabilities, epochs: Samples) -> tuple[range, Samples]:
    """The epochs that may be the sleep onset, and what the trees are told about each."""
    seen = epochs.any(axis=1)
    asleep = (1 - probabilities[:, WAKE]) * seen
    if not (asleep > 0.5).any():
        return range(0), np.empty((0, 0), np.float32)
    first = int((asleep > 0.5).argmax())
    window = range(max(first - _ONSET_REACH, 0), min(first + _ONSET_REACH + 1, len(asleep)))
    around = sliding_window_view(np.pad(asleep, _NEIGHBOURS), 2 * _NEIGHBOURS + 1)[window]
    columns = (
        around,
        around[:, :_NEIGHBOURS].mean(axis=1),
        around[:, _NEIGHBOURS:].mean(axis=1),
        np.cumsum(asleep[window]) - asleep[window],
        np.array(window) - first,
        epochs[window].std(axis=1),
    )
    return window, np.column_stack(columns).astype(np.float32)


class HsuSleep(WaveformStager):
    def __init__(self, config: HsuConfig) -> None:
        super().__init__(config)
        self.encoder = _Encoder(config.width)
        self.head = nn.Linear(8 * config.width, len(SCORED_STAGES))
        self.onset = BoostedTrees(config.trees)

    def find_onset(self, probabilities: Probabilities, epochs: Samples) -> int | None:
        """None for a night without sleep, and while the trees have not been fitted."""
        window, rows = onset_window(probabilities, epochs)
        if not window or not self.onset.leaf.any():
            return None
        return window[int(self.onset(torch.tensor(rows, device=self.onset.leaf.device)).argmax())]

    def stage(self, recording: Recording) -> Probabilities:
        epochs = prepare(recording, self.config.samples_per_epoch)
        probabilities = self.classify(epochs)
        if (onset := self.find_onset(probabilities, epochs)) is not None:
            # The trees overrule the network, by no more than it takes.
            wake = probabilities[:, WAKE].copy()
            wake[:onset] = np.maximum(wake[:onset], 0.51)
            wake[onset] = min(wake[onset], 0.24)
            probabilities[:, WAKE] = 0
            probabilities += np.float32(1e-9)
            probabilities *= ((1 - wake) / probabilities.sum(axis=1))[:, None]
            probabilities[:, WAKE] = wake
        return probabilities


def build(config: Mapping[str, Any]) -> nn.Module:
    return HsuSleep(HsuConfig(**config))
