"""How long a night's events were, and when they came."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from nightwave.analysis.limits import Indices
from nightwave.sleep.events import Cause, Event, EventKind
from nightwave.sleep.hypnogram import EPOCH_S, Hypnogram, Stage


@dataclass(frozen=True)
class EventStatistics:
    """An index is events per hour of such sleep, and None with under 15 minutes of it."""

    apnea_index: float | None = None
    """Apneas per hour of sleep."""
    hypopnea_index: float | None = None
    """Hypopneas per hour of sleep."""
    obstructive_apnea_index: float | None = None
    """Per hour of sleep; null without both airflow and effort."""
    central_apnea_index: float | None = None
    """Per hour of sleep; null without both airflow and effort."""
    mixed_apnea_index: float | None = None
    """Per hour of sleep; null without both airflow and effort."""
    mean_duration_s: float | None = None
    """The mean length of an event, in seconds."""
    longest_duration_s: float | None = None
    """The longest event, in seconds."""
    ahi_rem: float | None = None
    """Events per hour of REM sleep."""
    ahi_nrem: float | None = None
    """Events per hour of light and deep sleep."""
    ahi_by_position: dict[str, float | None] = field(default_factory=dict)
    """Events per hour of sleep when supine, left, right, prone or upright, where recorded."""
    periodic_breathing_min: float | None = None
    """Minutes of breathing that waxes and wanes between events, as in Cheyne-Stokes breathing."""


def event_statistics(
    events: Sequence[Event],
    hypnogram: Hypnogram,
    observed: Sequence[float],
    positions: Sequence[str | None],
) -> EventStatistics:
    """Summarise events in sleep. `observed` is each epoch's share in which one could begin."""
    stages = hypnogram.stages
    epochs = [
        int((each.onset_s if hypnogram.stage_at(each.onset_s).asleep else each.end_s) // EPOCH_S)
        for each in events
    ]

    def index(within: Sequence[bool], counted: Sequence[bool] | None = None) -> float | None:
        sleep_s = EPOCH_S * sum(
            share for share, is_in in zip(observed, within, strict=True) if is_in
        )
        count = sum(
            within[epoch] and (counted is None or counted[n]) for n, epoch in enumerate(epochs)
        )
        return (
            round(count * 3600 / sleep_s, 1) if sleep_s >= Indices.LEAST_PART_OF_SLEEP_S else None
        )

    asleep = [stage.asleep for stage in stages]
    apneas = [event.kind is EventKind.APNEA for event in events]
    with_cause = sum(event.cause is not None for event in events if event.kind is EventKind.APNEA)

    def of_cause(cause: Cause) -> float | None:
        counted = [event.kind is EventKind.APNEA and event.cause is cause for event in events]
        is_known = with_cause and with_cause >= Indices.LEAST_SHARE_WITH_CAUSE * sum(apneas)
        return index(asleep, counted) if is_known else None

    durations_s = [event.duration_s for event in events]
    return EventStatistics(
        apnea_index=index(asleep, apneas),
        hypopnea_index=index(asleep, [not is_apnea for is_apnea in apneas]),
        obstructive_apnea_index=of_cause(Cause.OBSTRUCTIVE),
        central_apnea_index=of_cause(Cause.CENTRAL),
        mixed_apnea_index=of_cause(Cause.MIXED),
        mean_duration_s=round(fmean(durations_s), 1) if events else None,
        longest_duration_s=max(durations_s, default=None),
        ahi_rem=index([stage is Stage.REM for stage in stages]),
        ahi_nrem=index([stage in (Stage.LIGHT, Stage.DEEP) for stage in stages]),
        ahi_by_position={
            name: index(
                [sleeps and at == name for sleeps, at in zip(asleep, positions, strict=True)]
            )
            for name in sorted({name for name in positions if name})
        },
    )
