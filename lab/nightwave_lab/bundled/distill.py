"""Teaching the live stager what a full-night stager makes of unlabelled nights."""

from collections.abc import Callable, Iterable
from copy import deepcopy

from torch import nn

from nightwave.analysis.evidence import judge
from nightwave.errors import InputError
from nightwave.models.architectures.breath_live import BreathLive
from nightwave.models.bundle import Bundle, bundled
from nightwave.models.card import Part
from nightwave.models.judged import stage_judged
from nightwave.models.roles import Probabilities
from nightwave.signal.features import night_features
from nightwave.signal.recording import Recording
from nightwave.signal.windows import Mask
from nightwave_lab.bundled.recipes import FeatureStaging, StagingTargets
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
    student = deepcopy(bundled().networks["live"])
    assert isinstance(student, BreathLive)
    nights = []
    for recording in recordings:
        judged = judge(recording).main
        breathing = judged.breathing
        if breathing.usable.any():
            features = night_features(breathing, own_pace=student.own_pace)
            labels = pseudo_labels(
                stage_judged(teacher.stager, judged.clean, breathing), breathing.usable
            )
            nights.append(StagingTargets(features, breathing.usable, labels))
    if not nights:
        raise InputError("nothing to learn from: no recording holds an epoch of breathing")
    schedule = Schedule(steps, learning_rate=3e-3, seed=seed, device=device)
    train(lambda: FeatureStaging(student, nights, jitter=_JITTER), schedule, on_step=on_step)
    return bundled().card.parts["live"], student


def pseudo_labels(probabilities: Probabilities, usable: Mask) -> Probabilities:
    """A teacher's probabilities as targets, sharpened because only its choice is judged."""
    sharp = probabilities**2
    labels: Probabilities = sharp / sharp.sum(axis=1, keepdims=True) * usable[:, None]
    return labels
