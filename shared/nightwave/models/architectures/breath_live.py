"""The bundled live stager: the full-night stager's features, read forwards only."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from nightwave.analysis.evidence.streams import StreamState, follow_streams
from nightwave.models.epoch_inputs import EpochInputs
from nightwave.models.roles import Probabilities
from nightwave.signal.breathing import Latest
from nightwave.signal.features import EPOCH_FEATURES, GapFiller, epoch_features
from nightwave.signal.pace import REACH, StreamPace, played_at
from nightwave.signal.rate import epoch_rates_per_min
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Floats
from nightwave.sleep.hypnogram import SCORED_STAGES

# After half an hour without breathing, whoever lies down next starts a new night.
_FORGET_AFTER_EPOCHS = 60
# The sleeper's usual values are a mean over at most about one night.
_MOST_REMEMBERED_EPOCHS = 1000
# A night's first five minutes, in which there is little to compare an epoch with.
SETTLING_EPOCHS = 10
# Added to the log odds of wake in a night's first epoch, and falling to nothing over those minutes.
_FIRST_WAKE_BIAS = 6.0


@dataclass
class _State:
    # The LSTM's two vectors, the usual features, usable epochs so far, and unusable ones in a row.
    vector: NDArray[np.float32]
    # None where the caller follows the stream.
    stream: StreamState | None = None
    gap_filler: GapFiller = field(default_factory=GapFiller)
    pace: StreamPace = field(default_factory=StreamPace)
    unusable_epochs: int = 0


class BreathLive(nn.Module):
    def __init__(self, width: int = 48, own_pace: bool = False, starts_awake: bool = False) -> None:
        """For `own_pace` see `signal.pace`. `starts_awake` favours wake as a night begins."""
        super().__init__()
        self.own_pace, self.starts_awake = own_pace, starts_awake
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
        # Training would learn to cancel the bias.
        return logits if self.training else self._biased_to_wake(logits, seen.cumsum(1))

    def new_state(self) -> _State:
        return _State(np.zeros(sum(self._layout), np.float32))

    def advance(self, beds: Sequence[tuple[_State, Recording]]) -> list[Probabilities]:
        if not beds:
            return []
        streams = []
        for state, recording in beds:
            state.stream = state.stream or StreamState()
            streams.append((state.stream, recording))
        return self.advance_windows([state for state, _ in beds], follow_streams(streams))

    @torch.inference_mode()
    def advance_windows(self, states: Sequence[_State], latest: Latest) -> list[Probabilities]:
        windows = _at_own_pace(states, latest) if self.own_pace else latest.windows
        features = torch.from_numpy(epoch_features(windows))
        usable = torch.from_numpy(latest.usable)
        counts = torch.tensor(latest.counts)
        firsts = counts.cumsum(0) - counts
        gaps = np.asarray(np.isnan(windows).any(axis=1))
        for state, first, count in zip(states, firsts.tolist(), latest.counts, strict=True):
            own = slice(first, first + count)
            state.gap_filler.fill(features.numpy()[own], gaps[own])
        vectors = torch.from_numpy(np.stack([state.vector for state in states]))
        logits = torch.empty(len(features), len(SCORED_STAGES))
        for step in range(max(latest.counts)):
            due = torch.nonzero(counts > step)[:, 0]
            rows = firsts[due] + step
            logits[rows], vectors[due] = self._step(features[rows], usable[rows], vectors[due])
        for state, vector in zip(states, vectors.numpy(), strict=True):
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
        logits = self._biased_to_wake(self.head(torch.cat([local, hidden], dim=1)), known)
        return logits, torch.cat([kept, absent], dim=1)

    def _biased_to_wake(self, logits: Tensor, epochs_so_far: Tensor) -> Tensor:
        if not self.starts_awake:
            return logits
        bias = _FIRST_WAKE_BIAS * (1 - (epochs_so_far - 1) / SETTLING_EPOCHS).clamp(0, 1)
        return torch.cat([logits[..., :1] + bias, logits[..., 1:]], dim=-1)


def _at_own_pace(states: Sequence[_State], latest: Latest) -> Floats:
    owners = [s for s, count in zip(states, latest.counts, strict=True) for _ in range(count)]
    rates_per_min = epoch_rates_per_min(latest.epochs, latest.usable).tolist()
    samples, speeds = np.empty((len(owners), REACH)), np.empty(len(owners))
    for row, (state, usable) in enumerate(zip(owners, latest.usable.tolist(), strict=True)):
        state.unusable_epochs = 0 if usable else state.unusable_epochs + 1
        if state.unusable_epochs == _FORGET_AFTER_EPOCHS:
            state.pace.rates_per_min.clear()
        samples[row], speeds[row] = state.pace.follow(latest.windows[row], rates_per_min[row])
    return played_at(samples, speeds)


def build(config: dict[str, Any]) -> nn.Module:
    return BreathLive(**config)
