"""How long a night's events were, and when they came."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class EventStatistics:
    """An index is events per hour of such sleep, and None where there was too little of it."""

    apnea_index: float | None = None
    hypopnea_index: float | None = None
    # None without both airflow and effort.
    obstructive_apnea_index: float | None = None
    central_apnea_index: float | None = None
    mixed_apnea_index: float | None = None
    mean_duration_s: float | None = None
    longest_duration_s: float | None = None
    ahi_rem: float | None = None
    ahi_nrem: float | None = None
    # By the names of `Position`, in lower case; empty without a position signal.
    ahi_by_position: dict[str, float | None] = field(default_factory=dict)
    periodic_breathing_min: float | None = None
