"""Signals and files for the tests of nights and uploads."""

import io
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from nightwave.formats import write_edf
from nightwave.signal.channels import combine
from nightwave.signal.recording import SignalKind
from nightwave_lab.simulator import ALL_SIGNALS, Profile, simulate_night
from tests.platform.support import EVENING, RATE_HZ, WAIT_S
from tests.platform.waiting import wait_for


def later(minutes):
    return EVENING + timedelta(minutes=minutes)


def minutes_of(night):
    """Its start and end, in minutes from EVENING."""
    moments = (datetime.fromisoformat(night[name]) for name in ("starts_at", "ends_at"))
    return tuple((moment - EVENING) / timedelta(minutes=1) for moment in moments)


def _severe_night(minutes, **options):
    profile = Profile(ahi=60, sleep_latency_min=3, sleep_efficiency_percent=95)
    return simulate_night(5, profile, duration_s=minutes * 60, rate_hz=RATE_HZ, **options).recording


@cache
def severe(minutes):
    """Breathing with about 60 events an hour."""
    return _severe_night(minutes).values


def empty_bed(minutes):
    return np.random.default_rng(1).normal(0, 0.02, minutes * 60 * RATE_HZ).astype(np.float32)


def fan(minutes):
    time_s = np.arange(minutes * 60 * RATE_HZ) / RATE_HZ
    return (np.sin(2 * np.pi * 0.3 * time_s) + empty_bed(minutes)).astype(np.float32)


@cache
def study(*kinds):
    """An hour and a half of severe apnea, with these of its signals or else all."""
    whole = _severe_night(90, signals=ALL_SIGNALS)
    return combine([each for each in whole.signals if not kinds or each.kind in kinds])


def oximetry():
    return study(SignalKind.SPO2, SignalKind.PULSE)


def as_edf(recording, start=EVENING):
    file = io.BytesIO()
    write_edf(file, replace(recording, start=start))
    return file.getvalue()


def upload(clinic, patient, content, filename="night.edf", route="uploads", headers=(), **query):
    """The response, whatever its status."""
    return clinic.clinician.request(
        "POST",
        f"/patients/{patient}/{route}",
        params={"filename": filename, **query},
        content=content,
        headers=dict(headers),
    )


def uploaded(clinic, patient, content, filename="night.edf", **query):
    """The upload, once it is ready."""
    response = upload(clinic, patient, content, filename, **query)
    assert response.status_code == 202, response.text
    path = f"/patients/{patient}/uploads/{response.json()['id']}"
    return wait_for(
        "the upload", lambda: (u := clinic.admin.get(path))["status"] == "ready" and u, WAIT_S
    )


def sign(clinic, night):
    clinic.clinician.post(f"/nights/{night['id']}/signature", revision=night["revision"])
