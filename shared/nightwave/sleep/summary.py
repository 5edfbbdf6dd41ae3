"""A night in a few figures: what lists, trends and alerts are made of."""

import datetime as dt
from collections.abc import Iterable
from typing import Literal
from uuid import UUID

from pydantic import BaseModel

from nightwave.sleep.events import Severity

Measure = Literal["ahi", "tst_min", "se_percent", "sol_min", "waso_min", "breathing_rate_per_min"]


class Summary(BaseModel, frozen=True):
    model: str
    start: dt.datetime | None
    duration_s: float
    ahi: float | None
    severity: Severity | None
    events: int
    breathing_rate_per_min: float | None
    quality: float | None
    confidence: float | None
    tib_min: float
    unscored_min: float
    tst_min: float | None
    sol_min: float | None
    waso_min: float | None
    se_percent: float | None
    light_min: float | None
    deep_min: float | None
    rem_min: float | None
    fell_asleep_at: dt.datetime | None
    woke_at: dt.datetime | None

    @property
    def unscored_percent(self) -> float:
        return 100 * self.unscored_min / self.tib_min if self.tib_min else 100.0


class DatedNight(Summary, frozen=True):
    night_id: UUID
    date: dt.date
    in_bed_at: dt.datetime
    out_of_bed_at: dt.datetime


def values_of(nights: Iterable[Summary], measure: Measure) -> list[float]:
    return [value for night in nights if (value := getattr(night, measure)) is not None]
