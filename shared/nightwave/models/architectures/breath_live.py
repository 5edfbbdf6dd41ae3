"""The bundled live stager: the full-night stager's features, read forwards only."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from nightwave.models.epoch_inputs import EpochInputs
from nightwave.models.roles import Probabilities
from nightwave.signal.breathing import StreamState, follow_streams
from nightwave.signal.features import EPOCH_FEATURES, LastWhole, epoch_features
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import SCORED_STAGES

# After half an hour without breathing, whoever lies down next starts a new night.
_FORGET_AFTER_EPOCHS = 60
# The sleeper's usual values are a mean over at most about one night.
_MOST_REMEMBERED_EPOCHS = 1000


@dataclass
class _State:
    # The LSTM's two vectors, the usual features, usable epochs so far, and unusable ones in a row.
    vector: NDArray[np.float32]
    stream: StreamState = field(default_factory=StreamState)
    last_whole: LastWhole = field(default_factory=LastWhole)


class BreathLive(nn.Module):
    def __init__(self, width: int = 48) -> None:
        super().__init__()
        self.inputs = EpochInputs(width)
        self.memory = nn.LSTM(width, width, batch_first=True)
        self.head = nn.Sequential(
            nn.Linear(2 * width, width), nn.GELU(), nn.Linear(width, len(SCORED_STAGES))
        )
        self._layout = [width, width, EPOCH_FEATURES, 1, 1]

    def forward(self, features: Tensor, usable: Tensor) -> Tensor:
        """Logits for nights from their first breath, as `advance` gives them an epoch at a time."""
        seen = usable[..., None]
        usual = (features * seen).cumsum(1) / seen.cumsum(1).clamp(min=1)
        local = self.inputs(features, usual, usable)
        logits: Tensor = self.head(torch.cat([local, self.memory(local)[0]], dim=-1))
        return logits

    def new_state(self) -> _State:
        return _State(np.zeros(sum(self._layout), np.float32))

    @torch.inference_mode()
    def advance(self, beds: Sequence[tuple[_State, Recording]]) -> list[Probabilities]:
        if not beds:
            return []
        latest = follow_streams([(state.stream, recording) for state, recording in beds])
        features = torch.from_numpy(epoch_features(latest.windows))
        usable = torch.from_numpy(latest.usable)
        counts = torch.tensor(latest.counts)
        firsts = counts.cumsum(0) - counts
        gaps = np.asarray(np.isnan(latest.windows).any(axis=1))
        for (state, _), first, count in zip(beds, firsts.tolist(), latest.counts, strict=True):
            own = slice(first, first + count)
            state.last_whole.mend(features.numpy()[own], gaps[own])
        vectors = torch.from_numpy(np.stack([state.vector for state, _ in beds]))
        logits = torch.empty(len(features), len(SCORED_STAGES))
        for step in range(max(latest.counts)):
            due = torch.nonzero(counts > step)[:, 0]
            rows = firsts[due] + step
            logits[rows], vectors[due] = self._step(features[rows], usable[rows], vectors[due])
        for (state, _), vector in zip(beds, vectors.numpy(), strict=True):
            state.vector[:] = vector
        return np.split(logits.softmax(dim=-1).numpy(), firsts[1:].tolist())

    def _step(self, features: Tensor, usable: Tensor, vectors: Tensor) -> tuple[Tensor, Tensor]:
        hidden, cell, usual, known, absent = vectors.split(self._layout, dim=1)
        seen = usable[:, None]
        known = (known + seen).clamp(max=_MOST_REMEMBERED_EPOCHS)
        usual = usual + seen * (features - usual) / known.clamp(min=1)
        absent = (absent + 1) * ~seen
        local = self.inputs(features, usual, usable)
        # One cell of `memory`; calling the layer itself costs several times more for one epoch.
        weights = self.memory.all_weights[0]
        hidden, cell = torch.lstm_cell(local, (hidden, cell), *weights)
        begun = (known > 0) & (absent < _FORGET_AFTER_EPOCHS)
        kept = torch.cat([hidden, cell, usual, known], dim=1) * begun
        return self.head(torch.cat([local, hidden], dim=1)), torch.cat([kept, absent], dim=1)


def build(config: dict[str, Any]) -> nn.Module:
    return BreathLive(**config)
