"""One revision of a night with all that an export says about it."""

import io
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.formats import write_edf
from nightwave.report import Report
from nightwave_api.local_time import zone_of
from nightwave_api.nights.waveform import revision_recording
from nightwave_platform.store.reports import read_report
from nightwave_platform.store.tables import Clinic, Comment, Night, Patient, Revision


@dataclass(frozen=True)
class NightRecord:
    clinic: Clinic
    patient: Patient
    night: Night
    revision: Revision
    report: Report
    comments: list[Comment]

    @classmethod
    def load(cls, db: Session, revision: Revision) -> "NightRecord":
        night = db.get_one(Night, revision.night_id)
        patient = db.get_one(Patient, night.patient_id)
        comments = select(Comment).where(Comment.night_id == night.id).order_by(Comment.created_at)
        clinic = db.get_one(Clinic, patient.clinic_id)
        return cls(
            clinic, patient, night, revision, read_report(revision), list(db.scalars(comments))
        )

    @property
    def zone(self) -> ZoneInfo:
        return zone_of(self.patient)

    @property
    def start(self) -> datetime:
        """The revision's own: late data may since have moved the night's."""
        return self.report.start or self.night.starts_at

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.report.duration_s)

    @property
    def is_current(self) -> bool:
        return self.night.revision == self.revision.number and self.night.superseded_at is None

    @property
    def file_stem(self) -> str:
        """Without the patient's name: file names end up in browser histories."""
        return f"night-{self.night.date}-{self.night.id.hex[:8]}"

    def edf(self, db: Session) -> bytes | None:
        """None once the signal is no longer kept."""
        recording = (
            None if self.night.signal_expired else revision_recording(db, self.night, self.revision)
        )
        if recording is None:
            return None
        file = io.BytesIO()
        write_edf(
            file,
            replace(recording, start=self.start.astimezone(self.zone)),
            hypnogram=self.report.hypnogram,
            events=self.report.events,
            patient_code=self.patient.id.hex,
        )
        return file.getvalue()
