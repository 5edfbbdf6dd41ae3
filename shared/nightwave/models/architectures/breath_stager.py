"""The bundled full-night stager: breath features of each epoch, read in both directions."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from nightwave.analysis.evidence.rhythm import breathing_of
from nightwave.models.architectures.breath_live import SETTLING_EPOCHS, BreathLive
from nightwave.models.epoch_inputs import EpochInputs
from nightwave.models.roles import Probabilities
from nightwave.signal.breathing import Breathing
from nightwave.signal.features import night_features
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Mask
from nightwave.sleep.hypnogram import SCORED_STAGES, Stage

# Epochs in one step of the LSTM, which is there for the course of the night.
_STRIDE = 3
_DEEP = SCORED_STAGES.index(Stage.DEEP)
# About the share of deep sleep in the expert-scored nights that the simulator follows.
_USUAL_DEEP_SHARE = 0.1
# Two hours. Less sleep than this need not hold any deep sleep.
_FEWEST_SLEEP_EPOCHS = 240


class NightReader(nn.Module):
    """One member of the stager: a convolution over neighbouring epochs, and a two-way LSTM."""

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

    def __init__(
        self,
        width: int = 48,
        readers: int = 3,
        forward_readers: int = 0,
        own_pace: bool = False,
        starts_awake: bool = False,
        most_deep_gain: float = 1.0,
    ) -> None:
        """`forward_readers` know only the night so far, and so make other mistakes than the rest.

        For the other three see `signal.pace`, `awake_from_the_start` and `with_enough_deep_sleep`.
        """
        super().__init__()
        self.own_pace, self.starts_awake = own_pace, starts_awake
        self.most_deep_gain = most_deep_gain
        self.readers = nn.ModuleList(NightReader(width) for _ in range(readers))
        self.readers.extend(BreathLive(width) for _ in range(forward_readers))

    def members(self) -> list[NightReader | BreathLive]:
        """The readers, each of which is trained alone."""
        return [each for each in self.readers if isinstance(each, NightReader | BreathLive)]

    def forward(self, features: Tensor, usable: Tensor) -> Tensor:
        """Probabilities, from features shaped (nights, epochs, features)."""
        logits = torch.stack([reader(features, usable) for reader in self.readers])
        return logits.softmax(dim=-1).mean(dim=0)

    def stage(self, recording: Recording) -> Probabilities:
        return self.stage_breathing(breathing_of(recording))

    def stage_breathing(self, breathing: Breathing) -> Probabilities:
        return self.stage_features(
            night_features(breathing, own_pace=self.own_pace), breathing.usable
        )

    @torch.inference_mode()
    def stage_features(self, features: NDArray[np.float32], usable: Mask) -> Probabilities:
        """What `stage` gives for a night whose `night_features` are at hand."""
        found: Tensor = self(torch.from_numpy(features)[None], torch.from_numpy(usable)[None])
        probabilities = with_enough_deep_sleep(found[0].numpy(), usable, self.most_deep_gain)
        return awake_from_the_start(probabilities, usable) if self.starts_awake else probabilities


def with_enough_deep_sleep(
    probabilities: Probabilities, usable: Mask, most_gain: float
) -> Probabilities:
    """Raise the odds of deep sleep, at most `most_gain` times, in a night that has little of it.

    A sensor or a sleeper that is uneven all night leaves the steadiest stretches just short of
    deep sleep. A night in which nothing comes close still has none.
    """
    asleep = probabilities[usable & (probabilities.argmax(axis=1) > 0)]
    if len(asleep) < _FEWEST_SLEEP_EPOCHS or most_gain == 1:
        return probabilities
    needed = asleep.max(axis=1) / asleep[:, _DEEP].clip(min=1e-9)
    raised = probabilities.copy()
    raised[:, _DEEP] *= min(float(np.quantile(needed, _USUAL_DEEP_SHARE)), most_gain)
    return np.asarray(raised / raised.sum(axis=1, keepdims=True))


def awake_from_the_start(probabilities: Probabilities, usable: Mask) -> Probabilities:
    """Whoever is awake within a night's first five minutes was awake until then.

    Lying still for a moment passes for sleep, and would set the latency to 0. A recording that
    begins in sleep, and stays there, is left as it is.
    """
    first = np.flatnonzero(usable)[:SETTLING_EPOCHS]
    awake = first[probabilities[first].argmax(axis=1) == 0]
    mended = probabilities.copy()
    if len(awake):
        asleep = np.setdiff1d(first[first < awake[-1]], awake)
        mended[asleep] = probabilities[awake[np.searchsorted(awake, asleep)]]
    return mended


def build(config: dict[str, Any]) -> nn.Module:
    return BreathStager(**config)
