"""Running a clinic through the REST API: enrolment, the worklist, the diary and discharge."""

from datetime import timedelta

from nightwave import clock
from nightwave_platform.store.clinic.worklist import waiting_counts
from nightwave_platform.store.tables import CpapDay, Upload, User
from tests.platform.support import EVENING, WAIT_S, blocks_of, steady
from tests.platform.test_care import open_alerts
from tests.platform.waiting import wait_for

ENTRY = {"bedtime": "23:00", "rise_time": "07:00", "latency_min": 20, "awake_min": 10, "rating": 3}
ASK = {"X-Ask-First": "yes"}


def listed(clinic, **filters):
    return [
        each["patient"]["name"] for each in clinic.clinician.get("/worklist", **filters)["items"]
    ]


def test_the_worklist_is_filtered_sorted_and_searched(clinic, db):
    me = clinic.clinician.get("/auth/me")["id"]
    apneic = clinic.patient("Zoë O\u2019Neil", birth_date="1970-05-04", responsible_id=me)
    well, _ = clinic.patient("adam Well"), clinic.patient("New Patient")
    clinic.reported(apneic, [{"ahi": 40}] * 2)
    clinic.reported(well, [{}], last_days_ago=5)
    open_alerts(clinic, apneic, "high_ahi")
    zoe = "Zoë O\u2019Neil"

    assert listed(clinic) == listed(clinic, sort="ahi") == [zoe, "adam Well", "New Patient"]
    assert listed(clinic, sort="name") == ["adam Well", "New Patient", zoe]
    assert listed(clinic, sort="last_night") == ["New Patient", "adam Well", zoe]
    assert listed(clinic, responsible="nobody") == ["adam Well", "New Patient"]
    assert listed(clinic, show="insomnia") == listed(clinic, search="nobody here") == []
    for only in (
        {"responsible": "me"},
        {"responsible": me},
        {"show": "new"},
        {"show": "high_ahi"},
        {"search": "o'neil, zoe"},
        {"search": "4.5.1970"},
    ):
        assert listed(clinic, **only) == [zoe], only
    assert clinic.admin.get("/worklist")["items"][0]["responsible_name"] == "Clinician"
    assert waiting_counts(db, db.get_one(User, me)) == (1, 0, 3, 0)

    queue = clinic.clinician.get("/worklist/reports", responsible="me")["items"]
    assert [each["patient"]["id"] for each in queue] == [apneic, apneic]
    clinic.clinician.post(f"/nights/{queue[0]['night']['id']}/signature", revision=1)
    assert clinic.clinician.get("/worklist/reports", responsible="me")["items"] == queue[1:]

    not_a_clinician = {"responsible_id": clinic.admin.get("/auth/me")["id"]}
    assert (
        clinic.admin.request("PATCH", f"/patients/{well}", json=not_a_clinician).status_code == 422
    )


def test_an_acknowledgement_keeps_its_name_and_note_and_thresholds_are_audited(clinic):
    patient = clinic.patient()
    clinic.reported(patient, [{"ahi": 40}])
    path = f"/alerts/{open_alerts(clinic, patient, 'high_ahi')['high_ahi']['id']}/acknowledgement"
    clinic.clinician.post(path, note="Phoned; study booked.")
    assert clinic.admin.request("POST", path, json={"note": "Another"}).status_code == 409
    alert = clinic.admin.request("POST", path).json()
    assert (alert["acknowledged_by_name"], alert["acknowledgement_note"]) == (
        "Clinician",
        "Phoned; study booked.",
    )

    clinic.admin.call("PUT", "/clinic/thresholds", json={"ahi_high": 20})
    clinic.clinician.call("PUT", f"/patients/{patient}/thresholds", json={"ahi_high": 50})
    log = str(clinic.admin.get("/audit")["items"])
    assert '"High AHI, per hour" from 15 to 20' in log
    assert '"High AHI, per hour" from 20 to 50' in log


def test_a_diary_note_without_a_night_waits_on_the_worklist_until_it_is_read(clinic):
    clinic.patient("A quiet one")
    patient = clinic.patient("Driver")
    me, path = clinic.account("patient", patient), f"/patients/{patient}/diary/2025-01-11"
    me.call("PUT", path, json=ENTRY | {"note": "I fell asleep at the wheel."})
    first = clinic.clinician.get("/worklist")["items"][0]
    assert [each["note"] for each in first["notes"]] == ["I fell asleep at the wheel."]

    stale = clinic.clinician.request("POST", f"{path}/acknowledgement", json={"text": "Fine."})
    assert stale.status_code == 409
    clinic.clinician.post(f"{path}/acknowledgement", note="Told not to drive.")
    me.call("PUT", path, json=ENTRY | {"note": "I fell asleep at the wheel.", "rating": 1})
    assert listed(clinic, show="notes") == []
    assert "Told not" not in str(me.get(f"/patients/{patient}/diary"))
    me.call("PUT", path, json=ENTRY | {"note": "It happened again."})
    assert listed(clinic, show="notes") == ["Driver"]


def test_discharge_ends_the_device_and_hides_nothing_new(clinic):
    patient = clinic.patient("Leaving")
    clinic.device(patient, since=clock.now())
    clinic.reported(patient, [{"ahi": 40}])
    open_alerts(clinic, patient, "high_ahi")
    clinic.clinician.post(f"/patients/{patient}/discharge")
    assert listed(clinic) == []
    assert clinic.clinician.get("/worklist/reports")["total"] == 0
    assert listed(clinic, show="discharged") == listed(clinic, search="leav") == ["Leaving"]
    assert clinic.admin.get(f"/patients/{patient}/devices")["total"] == 0

    me = clinic.account("patient", patient)
    me.post(f"/patients/{patient}/deletion-request")
    (entry,) = clinic.clinician.get("/worklist")["items"]
    assert [task["kind"] for task in entry["tasks"]] == ["deletion_request"]
    me.call("DELETE", f"/patients/{patient}/deletion-request")
    assert listed(clinic) == []
    clinic.clinician.call("DELETE", f"/patients/{patient}/discharge")
    assert listed(clinic) == ["Leaving"]


def test_slips_are_refused_or_asked_about_and_the_plain_routes_do_not_ask(clinic):
    patient, staff = clinic.patient("Ann Lee", birth_date="1970-05-04"), clinic.clinician
    unborn = {"name": "Unborn", "birth_date": str(clock.now().date() + timedelta(days=2))}
    assert staff.request("POST", "/patients", json=unborn).status_code == 422
    assert staff.request("PATCH", f"/patients/{patient}", json=unborn).status_code == 422
    long = {"bedtime": "11:00", "rise_time": "06:00"}
    for method, path, body, question in (
        (
            "POST",
            "/patients",
            {"name": "LEE, Ann", "birth_date": "1970-05-04"},
            "Ann Lee (born 4 May",
        ),
        ("PUT", f"/patients/{patient}/bed-window", long, "19 h"),
        ("PUT", f"/patients/{patient}/diary/2025-01-11", ENTRY | long, "19 h"),
    ):
        asked = staff.request(method, path, json=body, headers=ASK)
        assert (asked.status_code, question in asked.json()["detail"]) == (409, True)
        assert staff.request(method, path, json=body).is_success


def test_an_import_marks_duplicates_and_enrols_nobody_twice(clinic):
    clinic.patient("Ann Lee", record_number="007")
    content = "Name,MRN,Born\nA. Lee,7,\nBo Wu,8,1970-05-04\nWu Bo,,1970-05-04\n"
    rows = clinic.admin.request("POST", "/patients/import/preview", content=content).json()["rows"]
    assert [row["duplicate_of"] for row in rows] == [
        "Ann Lee (no. 007), already enrolled",
        None,
        "Bo Wu (born 4 May 1970, no. 8), on line 3",
    ]
    assert listed(clinic) == ["Ann Lee"]
    for _ in range(2):
        clinic.admin.post("/patients/import", patients=[rows[1]["patient"]])
    assert listed(clinic) == ["Ann Lee", "Bo Wu"]


def test_summer_time_and_a_move_shift_neither_diary_nor_trend(clinic):
    patient = clinic.patient(time_zone="Europe/Berlin")
    me = clinic.account("patient", patient)
    me.call("PUT", f"/patients/{patient}/diary/2025-03-30", json=ENTRY)
    clinic.admin.call("PATCH", f"/patients/{patient}", json={"time_zone": "UTC"})
    (entry,) = me.get(f"/patients/{patient}/diary")["items"]
    assert (entry["tib_min"], entry["tst_min"]) == (420, 390)

    # To bed at 23:00 in UTC, and then at 23:00 five hours to the west.
    clinic.reported(patient, [{}] * 2, last_days_ago=3)
    clinic.reported(patient, [{"to_bed_h": 4}], last_days_ago=2)
    since = str(clock.now().date() - timedelta(days=2))
    me.call(
        "PUT", f"/patients/{patient}/time-zone", json={"time_zone": "America/Lima", "since": since}
    )
    clinic.reported(patient, [{"to_bed_h": 4}], last_days_ago=1)
    trend = me.get(f"/patients/{patient}/trend")
    assert trend["falling_asleep"] == {"usual": "23:10:00", "spread_min": 0}


def test_a_withdrawn_night_leaves_trend_alerts_and_days_with_data_until_it_is_restored(clinic):
    patient = clinic.patient()
    clinic.reported(patient, [{}], last_days_ago=30)
    clinic.reported(patient, [{"ahi": 40}])
    open_alerts(clinic, patient, "high_ahi")
    night = clinic.nights(patient, 2)[-1]["id"]

    def days_with_data():
        periods = clinic.admin.get(f"/patients/{patient}/usage")["periods"]
        return [period["days_with_data"] for period in periods]

    assert days_with_data() == [1, 1]
    clinic.clinician.post(f"/nights/{night}/withdrawal", reason="A guest slept here.")
    open_alerts(clinic, patient)
    assert days_with_data() == [0, 1]
    for path in ("trend", "raster"):
        assert len(clinic.admin.get(f"/patients/{patient}/{path}", days=90)["nights"]) == 1
    assert night not in str([clinic.admin.get("/worklist"), clinic.admin.get("/worklist/reports")])
    clinic.clinician.call("DELETE", f"/nights/{night}/withdrawal")
    open_alerts(clinic, patient, "high_ahi")


def test_held_signal_and_a_signed_night_with_new_data_reach_the_worklist(clinic):
    patient = clinic.patient()
    device, blocks = clinic.device(patient), blocks_of(steady(70), EVENING, block_s=300, last=True)
    device.send(blocks[:4] + blocks[12:])
    (night,) = clinic.nights(patient, 1)
    clinic.clinician.post(f"/nights/{night['id']}/signature", revision=night["revision"])
    assert clinic.clinician.get("/worklist/reports")["total"] == 0

    device.send(blocks[4:12] + blocks_of(steady(5), clock.now() + timedelta(hours=8)))

    def both_tasks():
        tasks = clinic.clinician.get("/worklist")["items"][0]["tasks"]
        return len(tasks) == 2 and {task["kind"]: task["page"] for task in tasks}

    assert wait_for("the tasks", both_tasks, WAIT_S) == {
        "held_signal": f"/devices/{device.id}#held",
        "new_review": f"/nights/{night['id']}",
    }
    (report,) = clinic.clinician.get("/worklist/reports")["items"]
    assert report["night"]["needs_new_review"]
    assert report["night"]["summary"]["unscored_min"] < 10


def test_cpap_use_counts_unused_days_but_none_after_the_card_ends(clinic, db):
    patient, last = clinic.patient(), clock.now().date() - timedelta(days=10)
    db.add(upload := Upload(patient_id=patient))
    db.flush()
    for back in (*range(20), 28, 29, 40):
        hours = 3 if back == 28 else 6
        db.add(CpapDay(upload_id=upload.id, date=last - timedelta(days=back), used_h=hours))
    db.flush()
    cpap = clinic.admin.get(f"/patients/{patient}/usage")["cpap"]
    assert (len(cpap["days"]), cpap["days_of_4_hours"], cpap["mean_hours"]) == (30, 21, 4.3)
    assert cpap["until"] == cpap["adherent_on"] == str(last)
    page = clinic.admin.request("GET", f"{clinic.stack.url}/patients/{patient}")
    assert "4.3 h a day over the 30 days" in page.text
