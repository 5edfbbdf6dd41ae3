"""Whether an adapted network is better than the one it came from, on patients new to both."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
import torch
from scipy import stats
from torch import nn

from nightwave.analysis import analyze
from nightwave.models.architectures.breath_stager import BreathStager
from nightwave.models.bundle import Bundle
from nightwave.sleep.events import Event, Severity, severity
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES
from nightwave_lab.adaptation.targets import EventReference, effort_recordings, event_reference
from nightwave_lab.evaluation import metrics
from nightwave_lab.evaluation.compare import covered_shares
from nightwave_lab.training.examples import PreparedNight

FEWEST_JUDGES = 2

_LEAST_GAIN = 0.01
_CONFIDENCE = 0.9
# Counted as agreed on in every night, lest one stray event score a healthy night 0.
_FREE_EVENTS_PER_H = 1.0


@dataclass(frozen=True)
class Judgement:
    """Each patient's score with the old network and with the new; higher is better."""

    figure: str
    scores: Sequence[tuple[float, float]]
    # Of the old and the new: signals graded normal whose reference has apnea.
    false_normals: tuple[int, int] = (0, 0)

    @property
    def means(self) -> tuple[float | None, float | None]:
        old, new = (metrics.mean([pair[side] for pair in self.scores]) for side in (0, 1))
        return old, new

    @property
    def objection(self) -> str | None:
        """Why the old network stays; None if the new one is better."""
        gains = [new - old for old, new in self.scores]
        if len(gains) < FEWEST_JUDGES:
            return f"fewer than {FEWEST_JUDGES} patients could judge the new one"
        if fmean(gains) < _LEAST_GAIN:
            return "the new one was not better"
        error = np.std(gains, ddof=1) / np.sqrt(len(gains))
        if fmean(gains) <= stats.t.ppf(_CONFIDENCE, len(gains) - 1) * error:
            return "the new one's gain could be chance"
        if self.false_normals[1] > self.false_normals[0]:
            return "the new one graded more nights with apnea as normal"
        return None


def judge_stagers(old: nn.Module, new: nn.Module, nights: Sequence[PreparedNight]) -> Judgement:
    """By Cohen's kappa over each patient's scored epochs."""
    counts = defaultdict(list)
    for night in nights:
        counts[night.night.sleeper].append([_confusion(each, night) for each in (old, new)])
    kappas = [[metrics.kappa(side) for side in np.sum(own, axis=0)] for own in counts.values()]
    return Judgement("kappa", [(a, b) for a, b in kappas if a is not None and b is not None])


def judge_detectors(
    old: Bundle,
    new: Bundle,
    nights: Sequence[PreparedNight],
    channel: str | None,
    on_night: Callable[[int], None],
) -> Judgement:
    """By the F1 score of the events that the whole analysis reports from each effort signal."""
    scores, false_normals = defaultdict(list), [0, 0]
    for done, night in enumerate(nights, start=1):
        recording = night.night.read(channel)
        truth = event_reference(recording, night.night.reference(recording), old)
        assert truth is not None
        expected, hours = _within(truth.events, truth), truth.known.sum() * EPOCH_S / 3600
        ill = severity(len(expected) / hours) is not Severity.NORMAL
        for one in effort_recordings(recording):
            reports = [analyze(one, bundle) for bundle in (old, new)]
            found = [_within(report.events, truth) for report in reports]
            scores[night.night.sleeper].append([_f1(expected, each, hours) for each in found])
            for side, report in enumerate(reports):
                false_normals[side] += ill and report.severity is Severity.NORMAL
        on_night(done)
    means = [np.mean(own, axis=0).tolist() for own in scores.values()]
    return Judgement("event_f1", [(a, b) for a, b in means], (false_normals[0], false_normals[1]))


@torch.no_grad()
def _confusion(network: nn.Module, night: PreparedNight) -> metrics.Confusion:
    features, usable = np.array(night["signal"]), np.array(night["usable"])
    if isinstance(network, BreathStager):
        found = network.stage_features(features, usable)
    else:
        found = network(torch.from_numpy(features)[None], torch.from_numpy(usable)[None])[0].numpy()
    return metrics.confusion(night["stages"], found.argmax(axis=1), range(len(SCORED_STAGES)))


def _within(events: Sequence[Event], truth: EventReference) -> list[Event]:
    known = set(np.flatnonzero(truth.known).tolist())
    return [event for event in events if event.onset_s // EPOCH_S in known]


def _f1(expected: Sequence[Event], found: Sequence[Event], hours: float) -> float:
    """Any overlap is a match, but an event matches only one other."""
    matches = min(
        np.count_nonzero(covered_shares(expected, found)),
        np.count_nonzero(covered_shares(found, expected)),
    )
    free = _FREE_EVENTS_PER_H * hours
    return float(2 * (matches + free) / (len(expected) + len(found) + 2 * free))
