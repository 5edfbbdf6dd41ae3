"""The breathing half of wav2sleep (Carter and Tarassenko, 2024), for inference.

Attribute names are those of the published state dict, so that it loads strictly.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import BaseModel, Field, field_validator, model_validator
from torch import Tensor, nn
from torch.nn import functional

from nightwave.models.roles import Probabilities
from nightwave.models.waveform import observed
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Floats
from nightwave.sleep.hypnogram import EPOCH_S, whole_epochs

SAMPLES_PER_EPOCH = 256
TRAINING_EPOCHS = 1200
# The model's name for each of a recording's belts.
SIGNALS = {"chest": "THX", "abdomen": "ABD"}

_Activation = Literal["gelu", "relu"]
_Size = Annotated[int, Field(ge=1, le=512)]
_Depth = Annotated[int, Field(ge=1, le=8)]
_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "gelu": functional.gelu,
    "relu": functional.relu,
}


class _Section(BaseModel, frozen=True, extra="forbid"):
    """An option that is absent has the reference implementation's default, or is required."""

    feature_dim: _Size


class _Encoders(_Section, frozen=True):
    signal_map: dict[str, Annotated[str, Field(pattern=r"^[A-Za-z][\w-]*$")]]
    activation: _Activation
    norm: Literal["instance"] = "instance"
    causal: Literal[False] = False
    # Means nothing unless the model is causal.
    chunk_causal: bool = True
    embed_signals: Literal[False] = False
    initial_channels: _Size = 16
    max_channels: _Size = 128
    output_norm: Literal[False] = False
    use_residual: Literal[True] = True

    @property
    def breathing(self) -> dict[str, str]:
        return {name: own for name, own in self.signal_map.items() if name in SIGNALS.values()}


class _EpochMixer(_Section, frozen=True):
    layers: _Depth = 4
    dropout: float = 0.0
    dim_ff: int = Field(default=512, ge=1, le=4096)
    activation: _Activation = "gelu"
    norm_first: Literal[True] = True
    nhead: _Size = 4
    register_tokens: Literal[0] = 0


class _SequenceMixer(_Section, frozen=True):
    dropout: float = 0.2
    num_layers: _Depth = 2
    activation: _Activation = "gelu"
    norm: Literal["layer"]
    causal: Literal[False] = False
    num_dilations: _Depth = 6
    kernel_size: int = Field(default=7, ge=1, le=15)

    @field_validator("kernel_size")
    @classmethod
    def _odd(cls, size: int) -> int:
        if size % 2 == 0:
            raise ValueError("must be odd")
        return size


class Wav2SleepConfig(BaseModel, frozen=True, extra="forbid"):
    num_classes: Literal[4]
    signal_encoders: _Encoders
    epoch_mixer: _EpochMixer
    sequence_mixer: _SequenceMixer

    @model_validator(mode="after")
    def _fits_together(self) -> "Wav2SleepConfig":
        encoders, mixer = self.signal_encoders, self.epoch_mixer
        if not encoders.breathing:
            raise ValueError("signal_map has neither THX nor ABD")
        if not encoders.feature_dim == mixer.feature_dim == self.sequence_mixer.feature_dim:
            raise ValueError("feature_dim differs between the sections")
        if mixer.feature_dim % mixer.nhead:
            raise ValueError("nhead does not divide feature_dim")
        return self


def _named(**modules: nn.Module) -> nn.ModuleDict:
    return nn.ModuleDict(modules)


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, activation: str) -> None:
        super().__init__()
        self.activation = _ACTIVATIONS[activation]
        self.conv1 = _named(conv=nn.Conv1d(inputs, outputs, 3, 1, 1, bias=False))
        self.conv2 = _named(conv=nn.Conv1d(outputs, outputs, 3, 1, 1, bias=False))
        self.conv3 = _named(conv=nn.Conv1d(outputs, outputs, 3, 2, 1, bias=False))
        self.downsample = nn.Conv1d(inputs, outputs, 1, 2, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        y = x
        for layer in (self.conv1, self.conv2, self.conv3):
            y = self.activation(functional.instance_norm(layer["conv"](y), eps=0.01))
        return self.activation(y + self.downsample(x))


class _Encoder(nn.Module):
    def __init__(self, config: _Encoders) -> None:
        super().__init__()
        sizes = [
            min(config.initial_channels * 2 ** (i // 2), config.max_channels) for i in range(6)
        ]
        self.activation = _ACTIVATIONS[config.activation]
        self.cnn = nn.Sequential(*(_Block(*io, config.activation) for io in pairwise([1, *sizes])))
        self.linear = nn.Linear(4 * sizes[-1], config.feature_dim)

    def forward(self, samples: Tensor) -> Tensor:
        vectors = self.cnn(samples[None, None])[0].T
        return self.activation(self.linear(vectors.reshape(-1, self.linear.in_features)))


class _Attention(nn.Module):
    def __init__(self, config: _EpochMixer) -> None:
        super().__init__()
        layer = nn.TransformerEncoderLayer(
            config.feature_dim,
            config.nhead,
            config.dim_ff,
            activation=config.activation,
            batch_first=True,
            norm_first=True,
        )
        self.register_tokens = nn.Parameter(torch.zeros(1, 1, config.feature_dim, 1))
        self.transformer_encoder = nn.TransformerEncoder(
            layer, config.layers, enable_nested_tensor=False
        )

    def forward(self, signals: list[Tensor]) -> Tensor:
        token = self.register_tokens.flatten().expand_as(signals[0])
        mixed: Tensor = self.transformer_encoder(torch.stack([token, *signals], dim=1))
        return mixed[:, 0]


class _ChannelNorm(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.ones(1, channels, 1))
        self.bias = nn.Parameter(torch.zeros(1, channels, 1))

    def forward(self, x: Tensor) -> Tensor:
        return functional.layer_norm(x.mT, x.shape[1:2], eps=1e-5).mT * self.weight + self.bias


class _DilatedBlock(nn.Module):
    def __init__(self, config: _SequenceMixer) -> None:
        super().__init__()
        size, kernel = config.feature_dim, config.kernel_size
        self.activation = _ACTIVATIONS[config.activation]
        self.conv_layers = nn.ModuleList(
            _named(
                conv=nn.Conv1d(size, size, kernel, padding="same", dilation=2**level, bias=False),
                norm=_ChannelNorm(size),
            )
            for level in range(config.num_dilations)
        )

    def forward(self, x: Tensor) -> Tensor:
        y = x
        for layer in self.conv_layers:
            y = self.activation(layer.get_submodule("norm")(layer.get_submodule("conv")(y)))
        return self.activation(x + y)


class Wav2Sleep(nn.Module):
    def __init__(self, config: Wav2SleepConfig) -> None:
        super().__init__()
        self.encoder_names = config.signal_encoders.breathing
        encoders = {name: _Encoder(config.signal_encoders) for name in self.encoder_names.values()}
        blocks = [
            _DilatedBlock(config.sequence_mixer) for _ in range(config.sequence_mixer.num_layers)
        ]
        self.signal_encoders = _named(encoders=_named(**encoders))
        self.epoch_mixer = _Attention(config.epoch_mixer)
        self.sequence_mixer = _named(dilated_convs=nn.Sequential(*blocks))
        self.classifier = nn.Linear(config.epoch_mixer.feature_dim, config.num_classes)

    def forward(self, signals: Mapping[str, Tensor]) -> Tensor:
        """Logits for each epoch of one night, from its z-scored THX, ABD or both."""
        vectors = [
            self.signal_encoders.get_submodule(f"encoders.{self.encoder_names[name]}")(samples)
            for name, samples in signals.items()
        ]
        mixed = self.sequence_mixer["dilated_convs"](self.epoch_mixer(vectors).T[None])
        logits: Tensor = self.classifier(mixed[0].T)
        return logits

    @torch.no_grad()
    def stage(self, recording: Recording) -> Probabilities:
        """A recording over 10 hours is staged in equal parts of at most that length."""
        n_epochs = whole_epochs(recording.duration_s)
        belts = self._belts(recording)
        parts = []
        for epochs in np.array_split(np.arange(n_epochs), math.ceil(n_epochs / TRAINING_EPOCHS)):
            inputs = {
                name: _as_in_training(values, recording.rate_hz, epochs[0], len(epochs))
                for name, values in belts.items()
            }
            parts.append(self(inputs)[: len(epochs)].softmax(-1))
        return torch.cat(parts).numpy()

    def _belts(self, recording: Recording) -> dict[str, Floats]:
        """The belts apart where the recording has them so; any other signal passes for a belt."""
        belts = {
            name: observed(Recording(values, recording.rate_hz, present=recording.present))
            for belt, name in SIGNALS.items()
            if name in self.encoder_names and (values := recording.belts.get(belt)) is not None
        }
        return belts or {max(self.encoder_names): observed(recording)}


def _as_in_training(values: Floats, rate_hz: float, first_epoch: int, n_epochs: int) -> Tensor:
    times_s = (
        first_epoch + np.arange(1, n_epochs * SAMPLES_PER_EPOCH + 1) / SAMPLES_PER_EPOCH
    ) * EPOCH_S
    samples = np.interp(times_s * rate_hz, np.arange(len(values)), values)
    known = np.flatnonzero(~np.isnan(samples))
    padded = np.zeros(TRAINING_EPOCHS * SAMPLES_PER_EPOCH)
    if len(known):
        # Centred first: beside the padding, a sensor's offset would otherwise dwarf the breaths.
        padded[known] = samples[known] - samples[known].mean()
    return torch.tensor(padded / (padded.std() or 1.0), dtype=torch.float32)


def build(config: Mapping[str, Any]) -> nn.Module:
    return Wav2Sleep(Wav2SleepConfig(**config))
