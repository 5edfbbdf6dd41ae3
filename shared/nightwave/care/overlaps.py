"""Choosing between records of the same night. docs/nights.md gives the rules."""

from collections.abc import Sequence
from typing import NamedTuple

from nightwave.care.summary import Summary, summarize
from nightwave.report import Report
from nightwave.signal.recording import Sensor, SignalKind
from nightwave.sleep.events import ahi_error

# A record that followed the sleeper for this share of the best one's time covers the night too.
_ENOUGH_COVER = 0.7


class Record(NamedTuple):
    """What a record found, and from how many of airflow and oximetry."""

    summary: Summary
    richness: int

    @classmethod
    def of(cls, report: Report) -> "Record":
        used = {signal.kind for signal in report.signals if signal.used_for}
        has_airflow = SignalKind.AIRFLOW in used or report.sensor is Sensor.AIRFLOW
        return cls(
            summarize(report),
            has_airflow + (report.oximetry is not None and report.oximetry.odi3 is not None),
        )

    @property
    def ahi(self) -> float | None:
        return self.summary.supported("ahi")

    @property
    def has_low_oxygen(self) -> bool:
        return self.summary.oximetry is not None and self.summary.oximetry.abnormal

    @property
    def observed_min(self) -> float:
        scored_min = self.summary.tib_min - self.summary.unscored_min
        return scored_min or (self.summary.oximetry.valid_min if self.summary.oximetry else 0)


def best_record(records: Sequence[Record]) -> Record:
    """The record that counts. Of equals, the first.

    Among those that cover the night, a supported AHI comes first, then richer signals, then more
    time observed. But clear illness in any record gives way only to richer signals.
    """
    enough_min = _ENOUGH_COVER * max(record.observed_min for record in records)
    best = max(
        (record for record in records if record.observed_min >= enough_min),
        key=lambda record: (record.ahi is not None, record.richness, record.observed_min),
    )
    ill = [record for record in records if _shows_more(record, best)]
    return max(ill, key=lambda record: (record.richness, record.observed_min), default=best)


def disagreement(best: Record, others: Sequence[Record]) -> str | None:
    """A sentence about the other records that give another result than the one that counts."""
    differing = [_finding(other) for other in others if _differ(best, other)]
    if not differing:
        return None
    return (
        f"Records of this night disagree. The one that counts gives {_finding(best)}; "
        f"another gives {'; another gives '.join(differing)}."
    )


def _shows_more(record: Record, best: Record) -> bool:
    if record.has_low_oxygen and not best.has_low_oxygen:
        return best.summary.oximetry is None or record.richness >= best.richness
    if record.ahi is None or record.summary.severity == "normal":
        return False
    if best.ahi is None:
        return not best.has_low_oxygen
    is_worse = record.summary.severity != best.summary.severity
    is_clear = record.ahi - best.ahi > ahi_error(best.ahi)
    return is_worse and is_clear and record.richness >= best.richness


def _differ(one: Record, other: Record) -> bool:
    if one.ahi is not None and other.ahi is not None:
        grades = {one.summary.severity, other.summary.severity}
        far_apart = abs(one.ahi - other.ahi) > ahi_error(max(one.ahi, other.ahi))
        if far_apart if None in grades else len(grades) > 1:
            return True
    return one.has_low_oxygen != other.has_low_oxygen and (
        other.has_low_oxygen or other.summary.oximetry is not None or other.ahi is not None
    )


def _finding(record: Record) -> str:
    grade = record.summary.severity or "ungraded"
    ahi = "no AHI" if record.ahi is None else f"an AHI of {record.ahi:g} ({grade})"
    return f"{ahi} with abnormal oxygen" if record.has_low_oxygen else ahi
