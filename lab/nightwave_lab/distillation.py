"""A bundle with a live stager that has learned from the bundle's own full-night stager."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from nightwave.analysis import analyze
from nightwave.errors import InputError
from nightwave.models.bundle import Bundle
from nightwave.models.card import Evaluation
from nightwave.signal.recording import Recording
from nightwave_lab.bundled.distill import distill_live
from nightwave_lab.dataset import NightFiles
from nightwave_lab.evaluation import metrics
from nightwave_lab.provenance import fingerprint, inherited_evaluations, version_of

_HOLD_OUT_EVERY = 5
# They are kept in memory.
_MOST_HELD_OUT = 20


def readable_recordings(nights: Iterable[NightFiles], warnings: list[str]) -> Iterator[Recording]:
    """Read each night in turn, adding to `warnings` those that cannot be read."""
    for night in nights:
        try:
            yield night.read()
        except (InputError, OSError) as error:
            warnings.append(f"Left out {night.name}: {error}")


def distill_bundle(
    recordings: Iterable[Recording],
    teacher: Bundle,
    *,
    simulated: bool,
    steps: int,
    seed: int,
    device: str,
    on_progress: Callable[[str, int, int], None],
) -> tuple[Bundle, dict[str, Any]]:
    """The teacher's bundle with a new live stager, and the figures of its training.

    The second night, and every fifth after it, is kept back to measure the agreement.
    """
    taught: list[str] = []
    held_out: list[Recording] = []

    def training_recordings() -> Iterator[Recording]:
        for index, recording in enumerate(recordings):
            on_progress("Reading nights", index, 0)
            if index % _HOLD_OUT_EVERY == 1 and len(held_out) < _MOST_HELD_OUT:
                held_out.append(recording)
            else:
                taught.append(fingerprint(recording))
                yield recording

    part, student = distill_live(
        training_recordings(),
        teacher,
        steps=steps,
        seed=seed,
        device=device,
        on_step=lambda done: on_progress("Training the live stager", done, steps),
    )
    networks = {**teacher.networks, "live": student}
    before, after = _agreements(held_out, teacher, Bundle(teacher.card, networks))
    nights = f"{'simulated ' * simulated}nights"
    verdict = "The live stager's agreement with the full-night stager was not measured."
    if before is not None and after is not None:
        verdict = (
            f"After distillation the live stager agreed with the full-night stager on {after:.0%} "
            f"of epochs ({before:.0%} before) of {len(held_out)} other {nights} of the same site."
        )
    old = teacher.card
    card = old.model_copy(
        update={
            "name": f"{old.name.removesuffix('-distilled')[:54]}-distilled",
            "version": version_of(networks),
            "parts": {**old.parts, "live": part},
            "trained_on": f"{old.trained_on} The live stager: {len(taught)} unlabelled {nights}.",
            "source": f"nightwave distill --teacher {old.name} --steps {steps} --seed {seed}",
            "verdict": f"{verdict} The model it builds on: {old.verdict}",
            "evaluations": [
                *inherited_evaluations(old),
                Evaluation(
                    what="Distillation",
                    nights=taught,
                    real=not simulated,
                    use="trained",
                    results={},
                ),
                Evaluation(
                    what="Live stager against its teacher",
                    nights=[fingerprint(recording) for recording in held_out],
                    real=not simulated,
                    use="held out",
                    results={"teacher_agreement": after},
                ),
            ],
        }
    )
    return Bundle(card, networks), {
        "training_nights": len(taught),
        "held_out_nights": len(held_out),
        "agreement_before": before,
        "agreement": after,
    }


def _agreements(
    recordings: Sequence[Recording], teacher: Bundle, student: Bundle
) -> list[float | None]:
    """How often the teacher's and the student's live stages match the full-night stages."""
    counts = np.stack([metrics.confusion([], [])] * 2)
    for recording in recordings:
        wanted = analyze(recording, teacher).stages
        for total, bundle in zip(counts, (teacher, student), strict=True):
            total += metrics.confusion(wanted, analyze(recording, bundle, live=True).stages)
    return [metrics.accuracy(total) for total in counts]
