"""The first layer of the bundled stagers: each epoch as it is, and relative to the sleeper."""

import torch
from torch import Tensor, nn

from nightwave.signal.features import EPOCH_FEATURES


class EpochInputs(nn.Module):
    centre: Tensor
    spread: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(EPOCH_FEATURES))
        self.register_buffer("spread", torch.ones(EPOCH_FEATURES))
        self.layers = nn.Sequential(
            nn.Dropout(0.1),
            nn.Linear(2 * EPOCH_FEATURES + 1, width),
            nn.GELU(),
            nn.Linear(width, width),
            nn.GELU(),
        )

    def calibrate(self, features: Tensor) -> None:
        self.centre.copy_(features.mean(dim=0))
        self.spread.copy_(features.std(dim=0))

    def forward(self, features: Tensor, usual: Tensor, usable: Tensor) -> Tensor:
        """Embed each epoch. Features are the last axis, and `usual` is the sleeper's mean."""
        absolute = ((features - self.centre) / self.spread)[..., 1:]
        relative = (features - usual) / self.spread
        # Amplitude has no absolute meaning, and a turn in bed changes it more than any stage.
        amplitude = (features - usual)[..., :1].clamp(-1.5, 1.5) * 2
        seen = usable[..., None].to(features.dtype)
        inputs = torch.cat([absolute, relative[..., 1:], amplitude, amplitude.abs()], dim=-1)
        return self.layers(torch.cat([inputs.clamp(-4, 4) * seen, 1 - seen], dim=-1))  # type: ignore[no-any-return]
