"""Reports with given figures."""

from datetime import UTC, datetime, time, timedelta
from uuid import uuid4

import numpy as np

from nightwave.care.summary import DatedNight, summarize
from nightwave.report import ModelSummary, Report
from nightwave.sleep.events import Event
from nightwave.sleep.hypnogram import Hypnogram


def known_report(day, *, ahi=1, latency_min=10, unscored_min=0, to_bed_h=-1, rate_per_min=14):
    """In bed until 07:00 UTC on `day`."""
    epochs, first = round((7 - to_bed_h) * 120), 2 * latency_min
    asleep = epochs - first - 2 * unscored_min
    stages = ["wake"] * first + ["light"] * asleep + ["unscored"] * 2 * unscored_min
    onsets_s = np.linspace(
        30 * first, 30 * (first + asleep), round(ahi * asleep / 120), endpoint=False
    )
    report = Report(
        duration_s=30 * epochs,
        start=datetime.combine(day, time(), UTC) + timedelta(hours=to_bed_h),
        breathing_rate_per_min=rate_per_min,
        stage_probabilities=[None] * epochs,
        epoch_breathing_rate_per_min=[rate_per_min] * epochs,
        epoch_quality=[1] * epochs,
        model=ModelSummary(name="known", version="1", verdict="Made for a test."),
    )
    return report.scored(Hypnogram(tuple(stages)), [Event(float(at), 10) for at in onsets_s])


def known_night(day, **known):
    report = known_report(day, **known)
    end = report.start + timedelta(seconds=report.duration_s)
    return DatedNight(
        night_id=uuid4(),
        date=day,
        in_bed_at=report.start,
        out_of_bed_at=end,
        **vars(summarize(report)),
    )
