"""A model's report of each night, set beside that night's reference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nightwave.analysis import analyze
from nightwave.errors import InputError
from nightwave.models.bundle import Bundle, bundled
from nightwave.models.card import Card
from nightwave.report import Report
from nightwave.signal.channels import combine
from nightwave.signal.recording import Recording, SignalKind
from nightwave.sleep.events import Event, Severity, in_sleep
from nightwave.sleep.hypnogram import Hypnogram, Stage
from nightwave.sleep.statistics import SleepStatistics, sleep_statistics
from nightwave_lab.dataset import NightFiles, Reference, Window
from nightwave_lab.evaluation import metrics
from nightwave_lab.provenance import Exposure, fingerprint, is_independent

EFFORT = (SignalKind.CHEST, SignalKind.ABDOMEN, SignalKind.BREATHING)

_WINDOW_S = 60


@dataclass(frozen=True, eq=False)
class Comparison:
    """One night's reference beside the model's report, as pairs of (reference, model).

    A part that the reference does not score is None or empty.
    """

    night: NightFiles
    use: str
    stages: metrics.Confusion
    # Epochs that the reference scored, whether or not the model did.
    reference_epochs: int
    statistics: tuple[SleepStatistics, SleepStatistics] | None
    ahi: tuple[float | None, float | None]
    ahi_from: str | None
    # The report's own grade, which it withholds where the evidence does not support one.
    grade: Severity | None
    # For each window: the reference marks apnea; the share that detected events cover.
    windows: tuple[NDArray[np.bool_], NDArray[np.float64]]
    # For each reference event and each detected one: whether one of the other side overlaps it.
    events: tuple[NDArray[np.bool_], NDArray[np.bool_]] | None
    warnings: tuple[str, ...]


def cards_used(bundle: Bundle, *, live: bool) -> list[Card]:
    """The bundle's card, and the bundled model's if that fills a role for it."""
    borrows = {"live" if live else "stager", "events"} - bundle.networks.keys()
    return [bundle.card, bundled().card] if borrows else [bundle.card]


def breathing_only(recording: Recording) -> Recording:
    """The recording without airflow and oximetry beside its breathing, as a radar gives it.

    Events then come from the model's detector, and not from the rules for airflow.
    """
    effort = tuple(each for each in recording.signals if each.kind in EFFORT)
    if effort and len(effort) < len(recording.signals) and recording.present is None:
        return combine(effort, start=recording.start)
    return replace(recording, signals=effort)


def compare_nights(
    nights: Sequence[NightFiles],
    bundle: Bundle,
    *,
    channel: str | None = None,
    live: bool = False,
    only_unseen: bool = False,
    one_signal: bool = False,
    on_night: Callable[[int], None] | None = None,
) -> tuple[list[Comparison], dict[str, str]]:
    """Analyse and compare each night. Returns the comparisons, and why any night was left out."""
    exposure = Exposure(cards_used(bundle, live=live))
    comparisons, left_out = [], {}
    for done, night in enumerate(nights, start=1):
        try:
            recording = night.read(channel)
            use = exposure.of(night, fingerprint(recording, night))
            if only_unseen and not is_independent(use):
                raise InputError(f"the model has seen it ({use})")
            reference = night.reference(recording)
            scored = reference.hypnogram, reference.events, reference.windows, reference.ahi
            if all(part is None for part in scored):
                raise InputError(" ".join(reference.warnings) or "nothing in it is scored")
        except (InputError, OSError) as error:
            left_out[night.name] = str(error)
        else:
            report = analyze(
                breathing_only(recording) if one_signal else recording, bundle, live=live
            )
            comparisons.append(compare(night, reference, report, use))
        if on_night:
            on_night(done)
    return comparisons, left_out


def compare(night: NightFiles, reference: Reference, report: Report, use: str) -> Comparison:
    """Set a night's report beside its reference."""
    expected = reference.hypnogram.stages if reference.hypnogram else ()
    scored = [index for index, stage in enumerate(expected) if stage is not Stage.UNSCORED]
    # Outside the scored span the lights were on, which would count towards latency and wake.
    span = slice(scored[0], scored[-1] + 1) if scored else slice(0)
    hypnograms = Hypnogram(expected[span]), Hypnogram(tuple(report.stages[span]))

    events, found = reference.events, report.events
    if events is not None and reference.hypnogram:
        events = tuple(in_sleep(events, reference.hypnogram))
        found = [e for e in found if reference.hypnogram.stage_at(e.onset_s) is not Stage.UNSCORED]
    windows = [w for w in _windows(reference, events, report) if 0 <= w.onset_s < report.duration_s]
    return Comparison(
        night,
        use,
        stages=metrics.confusion(hypnograms[0].stages, hypnograms[1].stages),
        reference_epochs=len(scored),
        statistics=(
            (sleep_statistics(hypnograms[0]), sleep_statistics(hypnograms[1])) if scored else None
        ),
        ahi=(reference.ahi, report.ahi),
        ahi_from=reference.ahi_from,
        grade=report.severity,
        windows=(
            np.array([w.apnea for w in windows], bool),
            covered_shares(windows, report.events),
        ),
        events=None
        if events is None
        else (covered_shares(events, found) > 0, covered_shares(found, events) > 0),
        warnings=reference.warnings,
    )


def _windows(reference: Reference, events: Sequence[Event] | None, report: Report) -> list[Window]:
    """The scorer's own windows, or else the scored minutes, marked by the timed events."""
    if reference.windows is not None or events is None:
        return list(reference.windows or ())
    minutes = [
        Window(onset_s, _WINDOW_S, False)
        for onset_s in range(0, int(report.duration_s) - _WINDOW_S + 1, _WINDOW_S)
        if not reference.hypnogram or reference.hypnogram.stage_at(onset_s) is not Stage.UNSCORED
    ]
    shares = covered_shares(minutes, events)
    return [each._replace(apnea=bool(share)) for each, share in zip(minutes, shares, strict=True)]


def covered_shares(spans: Sequence[Window | Event], events: Sequence[Event]) -> NDArray[np.float64]:
    """The share of each span that lies within an event."""

    def edges(items: Sequence[Window | Event]) -> NDArray[np.float64]:
        # Some scorers mark an event as a moment.
        pairs = [(item.onset_s, item.onset_s + max(item.duration_s, 1.0)) for item in items]
        return np.array(pairs, float).reshape(-1, 2).T

    (starts, ends), (onsets, stops) = edges(spans), edges(events)
    overlaps = np.minimum(ends[:, None], stops) - np.maximum(starts[:, None], onsets)
    return np.asarray(np.minimum(overlaps.clip(min=0).sum(axis=1) / (ends - starts), 1))
