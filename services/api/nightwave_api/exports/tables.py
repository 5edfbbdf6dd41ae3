"""CSV that spreadsheets open as it is meant."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from nightwave.sleep.hypnogram import EPOCH_S, SCORED_STAGES
from nightwave.sleep.summary import Summary
from nightwave_api.exports.record import NightRecord
from nightwave_api.local_time import zone_of
from nightwave_api.nights.views import nights_query, show_nights
from nightwave_platform.store.tables import Night, Patient

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([header, *([_cell(value) for value in row] for row in rows)])
    # Without the byte-order mark Excel takes it for a legacy code page.
    return text.getvalue().encode("utf-8-sig")


def nights_csv(db: Session, patient: Patient) -> bytes:
    own = nights_query().where(Night.patient_id == patient.id, Night.superseded_at.is_(None))
    nights = show_nights(db.execute(own.order_by(Night.starts_at)).all())

    def local(value: object) -> object:
        return value.astimezone(zone_of(patient)) if isinstance(value, datetime) else value

    header = [
        "patient",
        "record_number",
        "simulated",
        "date",
        "is_main",
        "revision",
        "corrected",
        "signed_at",
    ]
    rows = (
        [
            patient.name,
            patient.record_number,
            patient.simulated,
            night.date,
            night.is_main,
            night.revision,
        ]
        + [
            local(value)
            for value in (night.corrected, night.signed_at, *vars(night.summary).values())
        ]
        for night in nights
        if night.summary is not None
    )
    return write_csv([*header, *Summary.model_fields], rows)


def epochs_csv(record: NightRecord) -> bytes:
    report = record.report
    events = Counter(int(event.onset_s // EPOCH_S) for event in report.events)
    header = ["onset_s", "stage", "time", "events", "breathing_rate_per_min", "quality"]
    rows = (
        [
            at * EPOCH_S,
            stage,
            (record.start + timedelta(seconds=at * EPOCH_S)).astimezone(record.zone),
            events[at],
            report.epoch_breathing_rate_per_min[at],
            report.epoch_quality[at],
            *(report.stage_probabilities[at] or [None] * len(SCORED_STAGES)),
        ]
        for at, stage in enumerate(report.stages)
    )
    return write_csv([*header, *(f"model_p_{stage}" for stage in SCORED_STAGES)], rows)


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    # A leading apostrophe is how spreadsheets are told that what follows is text.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
