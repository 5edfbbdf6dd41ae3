"""The bundled event detector: dilated convolutions over the depth of breathing."""

from typing import Any

import torch
from torch import Tensor, nn

from nightwave.signal.breathing import breathing_of
from nightwave.signal.features import ENVELOPE_FEATURES, ENVELOPE_STEP_S, envelope_features
from nightwave.signal.recording import Recording
from nightwave.signal.windows import GRID_HZ, lasting, runs
from nightwave.sleep.events import MIN_EVENT_S, Event, EventKind

# Class 0 is breathing.
KINDS = (EventKind.APNEA, EventKind.HYPOPNEA)
_LONGEST_EVENT_S = 120
# A single gasp does not end an event.
_SHORTEST_RECOVERY_S = 6


class BreathEvents(nn.Module):
    def __init__(
        self, width: int = 24, threshold: float = 0.8, members: int = 1, stands_alone: bool = False
    ) -> None:
        """An event lasts while it is likelier than not, and counts if it reaches `threshold`.

        `members` are networks side by side that share nothing; their probabilities are averaged.
        For `stands_alone`, see `roles.stands_alone`.
        """
        super().__init__()
        self.threshold, self.stands_alone = threshold, stands_alone
        width *= members
        self.first = nn.Conv1d(ENVELOPE_FEATURES, width, 5, padding=2)
        self.blocks = nn.ModuleList(
            nn.Conv1d(width, width, 3, padding=reach, dilation=reach, groups=members)
            for reach in (1, 2, 4, 8, 16, 32, 3, 1)
        )
        self.head = nn.Conv1d(width, members * (1 + len(KINDS)), 1, groups=members)

    def forward(self, features: Tensor) -> Tensor:
        """Logits (nights, members, classes, steps), from features (nights, steps, features)."""
        hidden = self.first(features.mT).relu()
        for block in self.blocks:
            hidden = hidden + block(hidden).relu()
        logits: Tensor = self.head(hidden).unflatten(1, (self.head.groups, -1))
        return logits

    @torch.inference_mode()
    def detect(self, recording: Recording) -> list[Event]:
        grid = breathing_of(recording).grid
        if len(grid) < 2 * MIN_EVENT_S * GRID_HZ:
            return []
        logits: Tensor = self(torch.from_numpy(envelope_features(grid))[None])
        probabilities = logits[0].softmax(dim=1).mean(dim=0)[1:].numpy()
        either = probabilities.sum(axis=0)
        events = []
        for first, last in runs(
            ~lasting(either <= 0.5, _SHORTEST_RECOVERY_S / ENVELOPE_STEP_S)
        ).tolist():
            duration_s = float((last - first) * ENVELOPE_STEP_S)
            if (
                MIN_EVENT_S <= duration_s <= _LONGEST_EVENT_S
                and either[first:last].max() >= self.threshold
            ):
                kind = KINDS[int(probabilities[:, first:last].sum(axis=1).argmax())]
                events.append(Event(float(first * ENVELOPE_STEP_S), duration_s, kind))
        return events


def build(config: dict[str, Any]) -> nn.Module:
    return BreathEvents(**config)
