"""A range of a night's breathing, at no more points than can be drawn."""

import math
from datetime import timedelta

import numpy as np
from sqlalchemy.orm import Session

from nightwave.signal.recording import Recording, Samples
from nightwave.sleep.nights import Period
from nightwave.sleep.summary import Summary
from nightwave_api.nights.schemas import Waveform
from nightwave_platform.store.recordings import night_waveform
from nightwave_platform.store.tables import Night, Revision


def revision_recording(
    db: Session, night: Night, revision: Revision, from_s: float = 0, to_s: float = math.inf
) -> Recording | None:
    summary = Summary.model_validate(revision.summary)
    to_s = min(to_s, summary.duration_s)
    if summary.start is None or from_s >= to_s:
        return None
    period = Period(*(summary.start + timedelta(seconds=at_s) for at_s in (from_s, to_s)))
    return night_waveform(db, night, period)


def read_waveform(
    db: Session, night: Night, revision: Revision, from_s: float, to_s: float, points: int
) -> Waveform:
    recording = revision_recording(db, night, revision, from_s, to_s)
    origin = Summary.model_validate(revision.summary).start
    if recording is None or recording.start is None or origin is None:
        return Waveform(start_s=from_s, step_s=1, low=[], high=[])
    per_point = math.ceil(len(recording.values) / points)
    firsts = np.arange(0, len(recording.values), per_point)
    return Waveform(
        start_s=(recording.start - origin).total_seconds(),
        step_s=per_point / recording.rate_hz,
        low=_listed(np.fmin.reduceat(recording.values, firsts)),
        high=_listed(np.fmax.reduceat(recording.values, firsts)),
    )


def _listed(values: Samples) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
