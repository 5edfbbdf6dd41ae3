"""A birth date that is entered, or corrected, after the nights were analysed."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import partial

import pytest
from sqlalchemy import func, select, text
from sqlalchemy.orm import Session

from nightwave_platform.store.jobs import JobKind, enqueue
from nightwave_platform.store.nights.ranking import lock_nights
from nightwave_platform.store.tables import Patient
from tests.platform.recordings import sign
from tests.platform.reviewing import nights_with
from tests.platform.support import WAIT_S
from tests.platform.waiting import wait_for
from tests.sleep.known import known_report

MODERATE = partial(known_report, ahi=20)
CHILD = f"{date.today().year - 9}-01-01"


def born(clinic, patient, birth_date):
    clinic.admin.call("PATCH", f"/patients/{patient}", json={"birth_date": birth_date})


def graded(clinic, patient, count, severity):
    return clinic.nights(
        patient, count, lambda nights: {n["summary"]["severity"] for n in nights} == {severity}
    )


def test_every_night_loses_its_adult_grade_and_regains_it(clinic):
    patient = clinic.patient()
    _, corrected = nights_with(clinic, patient, MODERATE, MODERATE)
    change = {"first_epoch": 100, "last_epoch": 100, "stage": "rem"}
    clinic.clinician.post(f"/nights/{corrected}/corrections", revision=2, stages=[change])

    for birth_date, severity in ((CHILD, None), ("1970-01-01", "moderate")):
        born(clinic, patient, birth_date)
        nights = graded(clinic, patient, 2, severity)
        assert [(n["corrected"], n["needs_new_review"]) for n in nights] == [
            (False, False),
            (True, False),
        ]
        report = clinic.admin.get(f"/nights/{corrected}/report")
        assert (report["stages"][100], report["ahi"]) == ("rem", pytest.approx(20, abs=0.2))
        assert any("child" in each for each in report["warnings"]) == (severity is None)


def test_a_signed_night_stays_as_it_was_and_asks_for_a_new_review(clinic):
    patient = clinic.patient()
    (night_id,) = nights_with(clinic, patient, MODERATE)
    sign(clinic, {"id": night_id, "revision": 2})
    signed = clinic.admin.get(f"/nights/{night_id}/report")
    born(clinic, patient, CHILD)
    clinic.nights(patient, 1, lambda nights: nights[0]["needs_new_review"])
    assert clinic.admin.get(f"/nights/{night_id}/report") == signed
    assert clinic.admin.get(f"/nights/{night_id}/report", revision=3)["severity"] is None

    sign(clinic, {"id": night_id, "revision": 3})
    assert not graded(clinic, patient, 1, None)[0]["needs_new_review"]


@pytest.mark.parametrize("year", range(2004, 2008))
def test_a_child_comes_of_age_on_the_birthday(year):
    patient = Patient(birth_date=date(year, 3, 2))
    assert (
        patient.age_years_on(date(year + 18, 3, 1))
        < 18
        <= patient.age_years_on(date(year + 18, 3, 2))
    )


def test_changing_a_patient_while_a_worker_has_their_nights_only_waits(clinic, db):
    patient = clinic.patient()
    path = f"/patients/{patient}/thresholds"
    with ThreadPoolExecutor() as pool, Session(clinic.stack.engine) as worker:
        lock_nights(worker, patient)
        pid = worker.scalar(select(func.pg_backend_pid()))
        asked = pool.submit(clinic.admin.request, "PUT", path, json={"latency_min": 45})
        waiting = text("SELECT 1 FROM pg_stat_activity WHERE :pid = ANY(pg_blocking_pids(pid))")
        wait_for("the request", lambda: db.scalar(waiting, {"pid": pid}), WAIT_S)
        enqueue(worker, JobKind.UPDATE_ALERTS, [patient])
        worker.commit()
        assert asked.result().status_code == 200
