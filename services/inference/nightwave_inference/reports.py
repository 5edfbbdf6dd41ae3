"""A stored night becomes a report."""

from uuid import UUID

from sqlalchemy.orm import Session

from nightwave.analysis import analyze
from nightwave.errors import NightwaveError
from nightwave.models.library import resolve_bundle
from nightwave_platform.settings import Settings
from nightwave_platform.store.recordings import keep_waveform, load_recording
from nightwave_platform.store.reports import add_model_report
from nightwave_platform.store.tables import Night, Stream


def analyze_night(session: Session, _: Settings, subject: str) -> None:
    night = session.get(Night, UUID(subject))
    if night is None or night.superseded_at is not None or night.signal_expired:
        return
    recording = load_recording(session, session.get_one(Stream, night.stream_id), night.period)
    if recording is None:
        raise NightwaveError("the night has no stored signal")
    add_model_report(session, night, analyze(recording, resolve_bundle()))
    keep_waveform(night, recording)
