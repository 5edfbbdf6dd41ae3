"""The bundled event detector: dilated convolutions over the depth of breathing."""

from typing import Any

import torch
from torch import Tensor, nn

from nightwave.signal.features import ENVELOPE_FEATURES, ENVELOPE_STEP_S, envelope_features
from nightwave.signal.recording import Recording
from nightwave.signal.windows import GRID_HZ, Floats, lasting, runs, to_grid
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
        # With a step's channels side by side in memory, a whole night takes half the time.
        layout = torch.contiguous_format if self.training else torch.channels_last
        rows = features.mT[:, :, None].contiguous(memory_format=layout)
        hidden = _convolved(self.first, rows).relu_()
        for block in self.blocks:
            change = _convolved(block, hidden).relu_()
            hidden = hidden + change if change.requires_grad else change.add_(hidden)
        logits = _convolved(self.head, hidden)[:, :, 0].contiguous()
        return logits.reshape(len(logits), self.head.groups, -1, logits.shape[-1])

    def detect(self, recording: Recording) -> list[Event]:
        return self.detect_in_grid(to_grid(recording))

    @torch.inference_mode()
    def detect_in_grid(self, grid: Floats) -> list[Event]:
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


def _convolved(layer: nn.Module, rows: Tensor) -> Tensor:
    """A 1-D convolution of images one row high, which unlike sequences may be channels-last."""
    assert isinstance(layer, nn.Conv1d)
    padding, dilation = (0, int(layer.padding[0])), (1, layer.dilation[0])
    weight = layer.weight[:, :, None]
    return nn.functional.conv2d(rows, weight, layer.bias, 1, padding, dilation, layer.groups)


def build(config: dict[str, Any]) -> nn.Module:
    return BreathEvents(**config)
