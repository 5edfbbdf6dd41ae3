"""Teaching the live stager what a full-night stager makes of unlabelled nights."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy

from torch import nn

from nightwave.errors import InputError
from nightwave.models.architectures.breath_live import BreathLive
from nightwave.models.bundle import Bundle, bundled
from nightwave.models.card import Part
from nightwave.models.roles import Probabilities
from nightwave.signal.breathing import breathing_of
from nightwave.signal.features import night_features
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Mask
from nightwave_lab.bundled.recipes import Lesson, Staging
from nightwave_lab.training.loop import Schedule, train

_JITTER = 0.1


def distill_live(
    recordings: Iterable[Recording],
    teacher: Bundle,
    *,
    steps: int = 600,
    seed: int = 0,
    device: str = "auto",
    on_step: Callable[[int], None] | None = None,
) -> tuple[Part, nn.Module]:
    """A live stager that imitates `teacher`, and its entry for a card.

    Training starts from the bundled live stager, so that a few nights are enough. Recordings are
    read one at a time, and only their features are kept.
    """
    lessons: Sequence[Lesson] = [
        Lesson(
            night_features(breathing), usable, pseudo_labels(teacher.stager.stage(night), usable)
        )
        for night in recordings
        if (usable := (breathing := breathing_of(night)).usable).any()
    ]
    if not lessons:
        raise InputError("nothing to learn from: no recording holds an epoch of breathing")
    student = deepcopy(bundled().networks["live"])
    assert isinstance(student, BreathLive)
    schedule = Schedule(steps, learning_rate=3e-3, seed=seed, device=device)
    train(lambda: Staging(student, lessons, jitter=_JITTER), schedule, on_step=on_step)
    return bundled().card.parts["live"], student


def pseudo_labels(chances: Probabilities, usable: Mask) -> Probabilities:
    """Sharpened, since the student is judged on the teacher's choice and not on its doubts."""
    sharp = chances**2
    labels: Probabilities = sharp / sharp.sum(axis=1, keepdims=True) * usable[:, None]
    return labels
