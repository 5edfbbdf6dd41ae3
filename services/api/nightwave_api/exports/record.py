"""One revision of a night with all that an export says about it."""

import io
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave.display.figures import ahi_caveat, is_oximetry_only, model_line
from nightwave.formats import write_edf
from nightwave.report import NOT_A_MEDICAL_DEVICE, Report
from nightwave_api.local_time import zone_of
from nightwave_platform.store.nights.reports import read_report, revisions_of
from nightwave_platform.store.nights.samples import revision_recording
from nightwave_platform.store.tables import Clinic, Comment, Night, Patient, Revision


@dataclass(frozen=True)
class NightRecord:
    clinic: Clinic
    patient: Patient
    night: Night
    revision: Revision
    report: Report
    # All of the night's, oldest first.
    revisions: list[Revision]
    comments: list[Comment]

    @classmethod
    def load(cls, db: Session, revision: Revision) -> "NightRecord":
        night = db.get_one(Night, revision.night_id)
        patient = db.get_one(Patient, night.patient_id)
        comments = select(Comment).where(Comment.night_id == night.id).order_by(Comment.created_at)
        return cls(
            db.get_one(Clinic, patient.clinic_id),
            patient,
            night,
            revision,
            read_report(revision),
            revisions_of(db, night.id),
            list(db.scalars(comments)),
        )

    @property
    def zone(self) -> ZoneInfo:
        return zone_of(self.patient, self.night)

    @property
    def start(self) -> datetime:
        """The revision's own start: late data may since have moved the night's."""
        return self.report.start or self.night.starts_at

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.report.duration_s)

    @property
    def scoring(self) -> str:
        """Who made the stages and events."""
        if is_oximetry_only(self.report):
            return "none: oximetry alone"
        if self.revision.corrects is None:
            return "estimated by a model"
        return f"estimated by a model, corrected by {self.revision.author_name or 'a clinician'}"

    @property
    def notices(self) -> list[str]:
        """What a reader must know of this report's place in the record."""
        night, revision = self.night, self.revision
        notices = []
        if night.revision != revision.number or night.superseded_at is not None:
            notices.append("This is not the night's current report.")
        if any(each.awaits_review for each in self.revisions):
            notices.append(
                "Late data or a new birth date changed this night after its review. "
                "It awaits a new one."
            )
        if night.disagreement:
            notices.append(night.disagreement)
        return notices

    @property
    def file_stem(self) -> str:
        """A file name without the patient's name, since file names end up in browser histories."""
        return f"night-{self.night.date}-{self.night.id.hex[:8]}"

    def edf(self, db: Session) -> bytes | None:
        """The signals that the revision was made from; None once they are no longer kept."""
        recording = (
            None if self.night.signal_expired else revision_recording(db, self.night, self.revision)
        )
        if recording is None:
            return None
        # An empty list of events would say that none occurred.
        is_scored = not is_oximetry_only(self.report)
        file = io.BytesIO()
        write_edf(
            file,
            replace(recording, start=self.start.astimezone(self.zone)),
            hypnogram=self.report.hypnogram if is_scored else None,
            events=self.report.events if is_scored else None,
            patient_code=self.patient.id.hex,
            simulated=self.patient.simulated,
        )
        return file.getvalue()


def caveats(records: list[NightRecord]) -> list[str]:
    """How far the figures of these nights can be trusted, each sentence once."""
    reports = [record.report for record in records]
    lines = [*map(model_line, reports), *map(ahi_caveat, reports), NOT_A_MEDICAL_DEVICE]
    return list(dict.fromkeys(filter(None, lines)))
