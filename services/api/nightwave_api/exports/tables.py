"""CSV that spreadsheets open as it is meant."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import TypeVar

from sqlalchemy import select
from sqlalchemy.orm import Session, undefer

from nightwave.care.summary import Summary
from nightwave.display.figures import ahi_figure, is_oximetry_only, method_lines
from nightwave.report import Report
from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES
from nightwave_api.exports.measures import FURTHER, measure_values
from nightwave_api.exports.record import NightRecord
from nightwave_api.local_time import zone_of
from nightwave_platform.store.nights.reports import CURRENT, NEEDS_NEW_REVIEW, read_report
from nightwave_platform.store.nights.standing import LISTED
from nightwave_platform.store.tables import Night, Patient, Revision

_T = TypeVar("_T")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Programs read these columns by their place, so new ones go at the end.
_NIGHT_COLUMNS = (
    *("patient", "record_number", "simulated", "date", "is_main", "revision", "corrected"),
    *("signed_at", "model", "start", "duration_s", "ahi", "severity", "events"),
    *("breathing_rate_per_min", "quality", "confidence", "tib_min", "unscored_min", "tst_min"),
    *("sol_min", "waso_min", "se_percent", "light_min", "deep_min", "rem_min"),
    *("fell_asleep_at", "woke_at", "ahi_note", "unsupported", *FURTHER, "odi_per_hour_of"),
    *("method_and_signals", "counts", "disagreement", "needs_new_review", "basis"),
)
_BASIS = "Sleep and breathing events are estimated by a model."


def write_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([header, *([_cell(value) for value in row] for row in rows)])
    # Without the byte-order mark Excel takes it for a legacy code page.
    return text.getvalue().encode("utf-8-sig")


def nights_csv(db: Session, patient: Patient) -> bytes:
    """A row for each of a patient's listed nights and naps that has a report."""
    nights = db.execute(
        select(Night, Revision, NEEDS_NEW_REVIEW)
        .select_from(Night)
        .join(Revision, CURRENT)
        .where(Night.patient_id == patient.id, LISTED)
        .order_by(Night.starts_at)
        .options(undefer(Revision.body))
    )
    return write_csv(_NIGHT_COLUMNS, (_night_row(patient, *row) for row in nights))


def _night_row(
    patient: Patient, night: Night, revision: Revision, needs_new_review: bool
) -> list[object]:
    report = read_report(revision)
    row: dict[str, object] = {
        "patient": patient.name,
        "record_number": patient.record_number,
        "simulated": patient.simulated,
        "date": night.date,
        "is_main": night.is_main,
        "revision": revision.number,
        "corrected": revision.corrects is not None,
        "signed_at": revision.signed_at,
        **vars(Summary.model_validate(revision.summary)),
        **measure_values(report),
        "events": None if is_oximetry_only(report) else len(report.events),
        "ahi_note": _ahi_note(report),
        "unsupported": _lines(report.unsupported.items()),
        "odi_per_hour_of": report.oximetry and report.oximetry.per_hour_of,
        "method_and_signals": _lines(method_lines(report)),
        "counts": night.outranked_by_id is None,
        "disagreement": night.disagreement,
        "needs_new_review": needs_new_review,
        "basis": _BASIS,
    }
    zone = zone_of(patient, night)
    values = (row[name] for name in _NIGHT_COLUMNS)
    return [value.astimezone(zone) if isinstance(value, datetime) else value for value in values]


def _ahi_note(report: Report) -> str:
    figure = ahi_figure(report.ahi, report.severity, report.unsupported)
    return f"{figure.text}: {figure.note}".removesuffix(": ")


def _lines(pairs: Iterable[tuple[str, str]]) -> str:
    return " | ".join(f"{name}: {words}" for name, words in pairs)


def epochs_csv(record: NightRecord) -> bytes:
    """A row for each epoch. What the report does not hold is left empty."""
    report = record.report
    events = Counter(int(event.onset_s // EPOCH_S) for event in report.events)
    header = [
        *("onset_s", "stage", "time", "events", "breathing_rate_per_min", "quality"),
        *(f"model_p_{stage}" for stage in SCORED_STAGES),
        *("evidence", "observed", "spo2_lowest_percent", "scoring", "overridden", "presence"),
    ]
    rows = (
        [
            at * EPOCH_S,
            stage,
            (record.start + timedelta(seconds=at * EPOCH_S)).astimezone(record.zone),
            events[at],
            _at(report.epoch_breathing_rate_per_min, at),
            _at(report.epoch_quality, at),
            *(_at(report.stage_probabilities, at) or [None] * len(SCORED_STAGES)),
            _at(report.epoch_evidence, at),
            _at(report.epoch_observed, at),
            _at(report.epoch_spo2_percent, at),
            record.scoring,
            _at(report.epoch_overridden, at),
            _at(report.epoch_presence, at),
        ]
        for at, stage in enumerate(report.stages)
    )
    return write_csv(header, rows)


def _at(values: Sequence[_T], epoch: int) -> _T | None:
    return values[epoch] if epoch < len(values) else None


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    # A leading apostrophe is how spreadsheets are told that what follows is text.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
