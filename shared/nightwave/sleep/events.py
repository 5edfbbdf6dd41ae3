"""Apneas and hypopneas, their index and its grade."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from nightwave.sleep.hypnogram import Hypnogram

MIN_EVENT_S = 10.0
# Below this, a handful of events swings the index across a whole grade.
MIN_SLEEP_FOR_AHI_S = 3600.0
# An AHI this high is illness even if events were missed.
CLEAR_AHI = 15.0
# The mean error on real nights, and the share by which high values were missed.
_LEAST_AHI_ERROR = 4.0
_AHI_ERROR_SHARE = 0.2


class EventKind(StrEnum):
    """Whether breathing stopped or fell."""

    APNEA = "apnea"
    HYPOPNEA = "hypopnea"


class Cause(StrEnum):
    """Whether the airway closed, the effort ceased, or both."""

    OBSTRUCTIVE = "obstructive"
    CENTRAL = "central"
    MIXED = "mixed"


class Severity(StrEnum):
    """The grade of an AHI."""

    NORMAL = "normal"
    MILD = "mild"
    MODERATE = "moderate"
    SEVERE = "severe"


@dataclass(frozen=True)
class Event:
    """An apnea or a hypopnea."""

    onset_s: float
    """Seconds from the first sample."""
    duration_s: float
    """Its length in seconds."""
    kind: EventKind = EventKind.APNEA
    """Apnea or hypopnea."""
    cause: Cause | None = None
    """Known only where both airflow and effort were recorded."""
    desaturation_percent: float | None = None
    """The fall in SpO2 after it, in percentage points: 0 if under 3, and null without SpO2."""
    basis: str | None = field(default=None, compare=False)
    """What showed it: `airflow`, `movement` or a `scorer`; `unknown` in older reports."""
    doubt: str | None = field(default=None, compare=False)
    """Why it may be no event: `lost_samples`, `no_desaturation` or `presence_dropped`."""

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


def in_sleep(events: Iterable[Event], hypnogram: Hypnogram) -> list[Event]:
    """Pick the events of sleep.

    Args:
        events: The events.
        hypnogram: The stages, from the same zero.

    Returns:
        Those that begin or end in sleep, since the arousal that ends one often tips its epoch.
    """
    return [
        event
        for event in events
        if hypnogram.stage_at(event.onset_s).asleep or hypnogram.stage_at(event.end_s).asleep
    ]


def apnea_hypopnea_index(events: Iterable[Event], hypnogram: Hypnogram) -> float | None:
    """Compute the AHI of a scoring.

    Args:
        events: The events.
        hypnogram: The stages, from the same zero.

    Returns:
        The events in sleep per hour of sleep, or None with under an hour of it.
    """
    if hypnogram.sleep_s < MIN_SLEEP_FOR_AHI_S:
        return None
    return round(len(in_sleep(events, hypnogram)) * 3600 / hypnogram.sleep_s, 1)


def severity(ahi: float) -> Severity:
    """Grade an adult's AHI.

    Args:
        ahi: Events an hour.

    Returns:
        Normal under 5, mild under 15, moderate under 30, and otherwise severe.
    """
    if ahi < 5:
        return Severity.NORMAL
    if ahi < 15:
        return Severity.MILD
    return Severity.MODERATE if ahi < 30 else Severity.SEVERE


def ahi_error(ahi: float) -> float:
    """Say how far an estimated AHI commonly lies from an expert's. More nights do not shrink it.

    Args:
        ahi: The estimate.

    Returns:
        The error, in events an hour.
    """
    return max(_LEAST_AHI_ERROR, _AHI_ERROR_SHARE * ahi)
