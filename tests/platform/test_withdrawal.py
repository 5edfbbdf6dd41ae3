"""Withdrawing a night, and correcting whose it is."""

from tests.platform.recordings import later, minutes_of, severe, sign
from tests.platform.support import EVENING, LONG_AGO, WAIT_S, blocks_of, steady
from tests.platform.waiting import wait_for


def open_alerts(clinic, patient):
    alerts = clinic.admin.get(f"/patients/{patient}/alerts")["items"]
    return {each["concern"] for each in alerts if not each.get("resolved_at")}


def test_a_withdrawn_night_leaves_every_view_and_comes_back_whole(clinic):
    patient = clinic.patient()
    own = clinic.account("patient", patient)
    night = clinic.night(patient, severe(200))
    path = f"/nights/{night['id']}"
    raised = wait_for("an alert", lambda: open_alerts(clinic, patient), WAIT_S)
    assert (
        clinic.admin.request("POST", f"{path}/withdrawal", json={"reason": " "}).status_code == 422
    )

    withdrawn = clinic.clinician.post(f"{path}/withdrawal", reason="A guest slept there")
    assert (withdrawn["status"], withdrawn["withdrawn_by_name"]) == ("withdrawn", "Clinician")
    for part in ("", "/report", "/waveform", "/signals", "/words", "/revisions", "/recording.edf"):
        assert own.request("GET", path + part).status_code == 404, part
    nights = f"/patients/{patient}/nights"
    assert own.get(nights)["items"] == clinic.admin.get(nights)["items"] == []
    assert own.request("GET", f"{nights}?withdrawn=true").status_code == 403
    assert clinic.admin.get(nights, withdrawn=True)["items"] == [withdrawn]
    wait_for("no alert", lambda: not open_alerts(clinic, patient), WAIT_S)
    log = clinic.admin.request("GET", "/audit", params={"patient_id": patient}).text
    assert "Withdrew the night of 2025-01-11" in log

    clinic.admin.call("DELETE", f"{path}/withdrawal")
    assert clinic.nights(patient, 1) == [night]
    wait_for("the alert", lambda: open_alerts(clinic, patient) == raised, WAIT_S)
    assert clinic.admin.request("DELETE", f"{path}/withdrawal").status_code == 409


def test_late_signal_does_not_bring_a_withdrawn_nap_back_nor_hide_the_night_after_it(clinic):
    patient = clinic.patient()
    device, blocks = clinic.device(patient), blocks_of(steady(40), EVENING, block_s=300)
    device.send(blocks[:4])
    (nap,) = clinic.nights(patient, 1)
    clinic.admin.post(f"/nights/{nap['id']}/withdrawal", reason="The cat")

    device.send(blocks[4:] + blocks_of(steady(20), later(70), block_s=300))
    (night,) = clinic.nights(patient, 1)
    assert round(minutes_of(night)[0]) == 70
    assert round(minutes_of(clinic.admin.get(f"/nights/{nap['id']}"))[1]) == 40


def test_a_corrected_assignment_moves_a_signed_night_and_can_be_corrected_back(clinic):
    wrong, right = clinic.patient("Wrong"), clinic.patient("Right")
    device = clinic.device(wrong)
    device.send(blocks_of(steady(20), EVENING, last=True))
    (night,) = clinic.nights(wrong, 1)
    sign(clinic, night)
    assignments = f"/devices/{device.id}/assignments"
    (first,) = clinic.admin.get(assignments)["items"]

    def correct(assignment, **dates):
        body = {name: moment.isoformat() for name, moment in dates.items()}
        clinic.admin.call("PATCH", f"{assignments}/{assignment['id']}", json=body)

    correct(first, starts_at=LONG_AGO, ends_at=later(-60))
    assert clinic.admin.get(f"/patients/{wrong}/nights")["items"] == []
    assert clinic.admin.request("DELETE", f"/nights/{night['id']}/withdrawal").status_code == 409
    second = clinic.admin.post(assignments, patient_id=right, starts_at=later(-60).isoformat())
    assert clinic.nights(right, 1)[0]["signed_at"] is None

    correct(second, starts_at=later(60))
    correct(first, starts_at=LONG_AGO, ends_at=later(60))
    (back,) = clinic.nights(wrong, 1)
    assert (back["id"], back["signed_at"] is not None) == (night["id"], True)
    assert clinic.admin.get(f"/patients/{right}/nights")["items"] == []
