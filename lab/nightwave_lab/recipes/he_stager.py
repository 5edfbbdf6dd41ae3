"""The residual, LSTM and attention stager, in four or five classes, optionally taught by EEG."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from nightwave.formats import read_channel
from nightwave.models.architectures.he_stager import HeConfig, HeStager
from nightwave.models.card import Part
from nightwave.models.waveform import prepare
from nightwave.signal.recording import Recording
from nightwave_lab.dataset import NightFiles, Reference
from nightwave_lab.evaluation import metrics
from nightwave_lab.recipes import Job
from nightwave_lab.recipes._study import Study, StudyOptions, config_in
from nightwave_lab.training import Batch, Update
from nightwave_lab.training.examples import Arrays, PreparedNight
from nightwave_lab.training.staging import (
    Staging,
    confusion_on,
    cross_entropy,
    labelled_mean,
    signal_and_stages,
)

_EEG_CUTOFF_HZ = 35.0


class Options(StudyOptions, HeConfig, frozen=True):
    # With a channel named, a teacher is trained on it first. The saved model needs no EEG.
    eeg_channel: str | None = None
    eeg_samples_per_epoch: int = 2048
    feature_weight: float = Field(default=1.0, ge=0)
    output_weight: float = Field(default=1.0, ge=0)

    @model_validator(mode="after")
    def _teacher_can_be_built(self) -> "Options":
        if self.eeg_samples_per_epoch not in [2**power for power in range(5, 12)]:
            raise ValueError("eeg_samples_per_epoch is a power of two from 32 to 2048")
        return self


class Distillation(Staging):
    """Adds an L2 loss on the teacher's features and a cross-entropy on its outputs."""

    def __init__(
        self, student: HeStager, teacher: HeStager, study: Study, options: Options
    ) -> None:
        super().__init__(student, study.training, study.validation, options.batch_size)
        self._teacher, self._options = teacher.requires_grad_(False), options
        self.networks = {"network": student, "teacher": teacher}
        self.arrays.append("eeg")

    def step(self, batch: Batch, update: Update) -> dict[str, float]:
        features, labels = self.network.encoder(batch["signal"]), batch["stages"]
        wanted = self._teacher.encoder(batch["eeg"])
        logits, soft = self.network.head(features), self._teacher.head(wanted).softmax(-1)
        losses = {
            "stage_loss": cross_entropy(logits, labels),
            "feature_loss": labelled_mean((features - wanted).square().mean(-1), labels),
            "output_loss": labelled_mean(-(soft * logits.log_softmax(-1)).sum(-1), labels),
        }
        update(
            losses["stage_loss"]
            + self._options.feature_weight * losses["feature_loss"]
            + self._options.output_weight * losses["output_loss"]
        )
        return {name: loss.item() for name, loss in losses.items()}


def run(job: Job, options: Options) -> dict[str, Any]:
    part = Part(architecture="he_stager", config=config_in(options, HeConfig))
    config = HeConfig(**part.config)

    def extract(night: NightFiles, recording: Recording, reference: Reference) -> Arrays:
        arrays = signal_and_stages(config)(night, recording, reference)
        if not options.eeg_channel:
            return arrays
        eeg = Recording(*read_channel(night.recording, options.eeg_channel))
        epochs = len(arrays["signal"])
        rows = prepare(eeg, options.eeg_samples_per_epoch, _EEG_CUTOFF_HZ)[:epochs]
        return {**arrays, "eeg": np.pad(rows, ((0, epochs - len(rows)), (0, 0)))}

    def plain(network: HeStager, signal: str) -> Staging:
        return Staging(network, study.training, study.validation, options.batch_size, signal)

    study, teacher = Study(job, options, extract), None
    if options.eeg_channel:
        wide = config.model_copy(update={"samples_per_epoch": options.eeg_samples_per_epoch})
        teacher = study.train("teacher", lambda: plain(HeStager(wide), "eeg")).network

    def make_recipe() -> Staging:
        if isinstance(teacher, HeStager):
            return Distillation(HeStager(config), teacher, study, options)
        return plain(HeStager(config), "signal")

    network = study.train("stager", make_recipe).network

    def own_results(test: Sequence[PreparedNight]) -> dict[str, float | None]:
        results = {}
        if config.classes == 5:
            counts = confusion_on(network, test)
            results["five_class_accuracy"] = metrics.accuracy(counts)
            results["five_class_kappa"] = metrics.kappa(counts)
        if teacher:
            results["eeg_teacher_kappa"] = metrics.kappa(confusion_on(teacher, test, "eeg"))
        return results

    return study.finish("stager", part, network, own_results)
