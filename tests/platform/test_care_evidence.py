"""Damaged nights sent over MQTT raise the alerts that their observed part supports, no others."""

from datetime import UTC, datetime, time, timedelta
from functools import cache

import numpy as np
import pytest

from nightwave import clock
from nightwave_lab.simulator import Profile, simulate_night
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.tables import Job
from tests.platform.support import RATE_HZ, WAIT_S, as_csv, blocks_of
from tests.platform.test_care import open_alerts
from tests.platform.waiting import wait_for

HEALTHY = Profile(ahi=1, sleep_latency_min=6, sleep_efficiency_percent=97)
SEVERE = Profile(ahi=74, sleep_latency_min=6, sleep_efficiency_percent=92)


@cache
def breathing(profile, minutes):
    return simulate_night(5, profile, duration_s=60 * minutes, rate_hz=RATE_HZ).recording.values


def evening(days_ago):
    """23:00 before the morning of that many days ago."""
    morning = clock.now().date() - timedelta(days=days_ago)
    return datetime.combine(morning, time(), UTC) - timedelta(hours=1)


def send(device, values, start, lost_min=(0, 0)):
    """With an outage between those minutes. At either end the device runs, but has no samples."""
    begin, end = (60 * RATE_HZ * minute for minute in lost_min)
    if begin > 0 and end < len(values):
        before = blocks_of(values[:begin], start, block_s=300)
        again = start + timedelta(minutes=lost_min[1])
        device.send(before + blocks_of(values[end:], again, block_s=300, last=True))
    else:
        values = values.copy()
        values[begin:end] = np.nan
        device.send(blocks_of(values, start, block_s=300, last=True))


@pytest.fixture
def bed(clinic):
    patient = clinic.patient()
    return patient, clinic.device(patient)


@pytest.fixture
def alerts_after(clinic, db):
    """The open alerts' reasons, once that many nights are reported and have been judged."""

    def look(patient, nights):
        clinic.nights(patient, nights)
        job = db.query(Job).filter_by(kind=JobKind.UPDATE_ALERTS, subject=patient)
        wait_for("the alerts", lambda: not job.count(), WAIT_S)
        alerts = clinic.admin.get(f"/patients/{patient}/alerts")["items"]
        return {each["concern"]: each["reason"] for each in alerts if not each["resolved_at"]}

    return look


def words_of(clinic, patient):
    night = clinic.admin.get(f"/patients/{patient}/nights")["items"][0]
    words = clinic.admin.get(f"/nights/{night['id']}/words")
    return " ".join([words["headline"], *words["sentences"]])


def test_no_data_before_sleep_is_no_insomnia(clinic, bed, alerts_after):
    patient, device = bed
    for days_ago in (3, 2, 1):
        send(device, breathing(HEALTHY, 240), evening(days_ago), lost_min=(0, 45))
    assert alerts_after(patient, 3) == {}
    assert clinic.admin.get(f"/patients/{patient}/advice")["messages"] == []
    assert clinic.admin.get(f"/patients/{patient}/trend")["means"]["lps_min"] is None
    assert "Falling asleep took" not in words_of(clinic, patient)


def test_a_gap_each_night_still_widens_a_good_sleepers_bed_window(clinic, bed):
    patient, device = bed
    window = {"bedtime": "23:00", "rise_time": "05:00", "starts_on": str(evening(7).date())}
    clinic.clinician.call("PUT", f"/patients/{patient}/bed-window", json=window)
    for days_ago in range(5, 0, -1):
        send(device, breathing(HEALTHY, 360), evening(days_ago), lost_min=(120, 205))
    clinic.nights(patient, 5)
    weekly = clinic.clinician.get(f"/patients/{patient}/bed-window/suggestion")
    assert (weekly["suggestion"]["bedtime"], weekly["suggestion"]["nights"]) == ("22:45:00", 5)


def test_a_healthy_night_with_a_gap_is_not_told_as_a_short_one(clinic, bed, alerts_after):
    patient, device = bed
    send(device, breathing(HEALTHY, 420), evening(1), lost_min=(180, 280))
    assert alerts_after(patient, 1) == {}
    assert words_of(clinic, patient).startswith("The sensor missed part of this night")


@pytest.mark.parametrize(
    ("minutes", "lost_min"),
    [(168, (0, 0)), (450, (300, 450)), (420, (160, 260))],
    ids=["2.8 hours", "last third lost", "gap of 100 minutes"],
)
def test_severe_apnea_alerts_however_the_rest_went(clinic, bed, alerts_after, minutes, lost_min):
    patient, device = bed
    send(device, breathing(SEVERE, minutes), evening(1), lost_min)
    reason = alerts_after(patient, 1)["high_ahi"]
    weekly = clinic.admin.get(f"/patients/{patient}/trend")["recent_ahi"]
    assert reason.startswith(f"AHI {weekly['value']:.0f} ")
    assert weekly["grade"] == "severe"
    assert "Do not drive" in clinic.admin.get(f"/patients/{patient}/advice")["messages"][0]
    assert "Do not drive" in words_of(clinic, patient)


def test_a_severe_upload_inside_a_longer_device_night_alerts(clinic, bed, alerts_after):
    patient, device = bed
    send(device, breathing(HEALTHY, 240), evening(1), lost_min=(60, 130))
    clinic.nights(patient, 1)
    options = {"filename": "study.csv", "start": (evening(1) + timedelta(minutes=5)).isoformat()}
    content = as_csv(breathing(SEVERE, 230))
    clinic.admin.call("POST", f"/patients/{patient}/uploads", params=options, content=content)
    assert "(severe)" in alerts_after(patient, 2)["high_ahi"]


def test_a_fan_makes_no_night_and_staff_are_told(clinic, bed):
    patient, device = bed
    fan = np.sin(np.arange(4 * 3600 * RATE_HZ) * 2 * np.pi * 0.27 / RATE_HZ).astype(np.float32)
    device.send(blocks_of(fan, evening(1), block_s=300))
    assert "machine" in open_alerts(clinic, patient, "poor_signal")["poor_signal"]["reason"]


def test_an_oximeter_alone_raises_low_oxygen_and_no_alert_about_signal(clinic, alerts_after):
    patient, start = clinic.patient(), evening(1)
    # A fall from 96 to 86% every two minutes, for four hours.
    seconds = range(0, 4 * 3600, 2)
    spo2 = {start + timedelta(seconds=at): min(96, 86 + abs(at % 120 - 60) // 3) for at in seconds}
    rows = [f"{at:%Y-%m-%d %H:%M:%S},{percent},60" for at, percent in spo2.items()]
    content = "\n".join(["Time,SpO2,Pulse", *rows])
    clinic.admin.call(
        "POST", f"/patients/{patient}/uploads", params={"filename": "ring.csv"}, content=content
    )
    assert list(alerts_after(patient, 1)) == ["low_oxygen"]
    assert clinic.admin.get(f"/patients/{patient}/trend")["means"]["odi3"][
        "value"
    ] == pytest.approx(30, abs=1)
    assert "oxygen level was low" in words_of(clinic, patient)
