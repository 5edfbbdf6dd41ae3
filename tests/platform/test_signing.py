"""What a signature holds, what happens to it later, and what exports say."""

import json
from datetime import date
from functools import partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave_migrations import migrate
from nightwave_platform.store.nights.reports import (
    NEEDS_NEW_REVIEW,
    assessed_revision,
    revisions_of,
)
from nightwave_platform.store.tables import Night, User
from tests.display.reports import GAP, full_report, oximetry_report, ungraded_report
from tests.platform.released import fill_as_first_release
from tests.platform.reviewing import (
    add_analysis,
    csv_rows,
    download,
    fhir_report,
    nights_with,
    pdf_text,
    zip_members,
)
from tests.platform.support import EVENING, PASSWORD, blocks_of, steady
from tests.platform.waiting import wait_for
from tests.sleep.known import known_report

WAKE = [{"first_epoch": 100, "last_epoch": 101, "stage": "wake"}]
ASKING = {"X-Ask-First": "yes"}


def test_the_conclusion_reaches_the_patient_and_staff_notes_do_not(clinic):
    patient = clinic.patient(birth_date="1970-05-04", record_number="R-17")
    (night,) = nights_with(clinic, patient, full_report)
    path, me = f"/nights/{night}", clinic.account("patient", patient)
    clinic.admin.post(f"{path}/notes", text="Seemed confused")
    clinic.clinician.post(f"{path}/signature", revision=2, interpretation="#OSA *x*", plan="CPAP")

    text = pdf_text(download(me, f"{path}/report.pdf"))
    for expected in ("Interpretation #OSA *x*", "Plan CPAP", "1970-05-04", "R-17", "23.4 /h"):
        assert expected in text
    assert "whose clock was about 42 s behind" in text
    report, results = fhir_report(me, f"{path}/fhir.json")
    assert report["conclusion"].startswith("Interpretation: #OSA *x*\nPlan: CPAP\n")
    values = {code: each["valueQuantity"]["value"] for code, each in results.items()}
    assert [values[code] for code in ("90567-9", "103209-3", "ahi_supine")] == [23.4, 92.6, 41.2]
    (row,) = csv_rows(me, f"/patients/{patient}/nights.csv")
    assert [row[name] for name in ("odi4", "spo2_lowest_percent")] == ["18.1", "71.0"]
    assert "estimated" in row["basis"]

    archive = zip_members(me, f"/patients/{patient}/data.zip")
    assert json.loads(archive["revisions.json"])[-1]["plan"] == "CPAP"
    assert b"estimated" in archive["README.txt"]
    everything = text + json.dumps(report) + b"".join(archive.values()).decode(errors="ignore")
    assert "confused" not in everything + json.dumps(me.get(f"{path}/comments"))
    assert "argon2" not in everything
    assert clinic.clinician.get(f"{path}/notes")["items"][0]["text"] == "Seemed confused"


def test_no_export_passes_an_ungraded_ahi_off_as_a_measurement(clinic):
    patient = clinic.patient()
    ungraded, oximetry = nights_with(clinic, patient, ungraded_report, oximetry_report)
    text = pdf_text(download(clinic.admin, f"/nights/{ungraded}/report.pdf"))
    assert f"at least 3.0 /h, ungraded {GAP}" in text
    _, results = fhir_report(clinic.admin, f"/nights/{ungraded}/fhir.json")
    for code in ("ahi", "ahi_rem"):
        assert results[code]["valueQuantity"]["comparator"] == ">="
        assert results[code]["interpretation"][0]["text"] == "ungraded"
    assert "not recorded" in results["sol_min"]["note"][0]["text"]
    first, second = csv_rows(clinic.admin, f"/patients/{patient}/nights.csv")
    assert (first["severity"], first["ahi_note"]) == ("", f"at least 3.0 /h, ungraded: {GAP}")

    assert (second["ahi"], second["odi3"], second["odi_per_hour_of"]) == ("", "23.4", "recording")
    text = pdf_text(download(clinic.admin, f"/nights/{oximetry}/report.pdf"))
    assert "per hour recorded" in text
    assert "Sleep latency" not in text
    _, results = fhir_report(clinic.admin, f"/nights/{oximetry}/fhir.json")
    assert "dataAbsentReason" in results["ahi"]


def test_a_signature_says_when_its_owner_had_not_chosen_their_password(clinic):
    first, second = nights_with(clinic, clinic.patient(), known_report, known_report)
    signer = clinic.account("clinician")
    caveat = signer.post(f"/nights/{first}/signature", revision=2)["signature_caveat"]
    assert "chosen their own password" in caveat
    signer.post("/auth/password", current_password=PASSWORD, new_password="violet kettle uphill")
    assert signer.post(f"/nights/{second}/signature", revision=2)["signature_caveat"] is None
    assert caveat in pdf_text(download(signer, f"/nights/{first}/report.pdf"))
    assert caveat in fhir_report(signer, f"/nights/{first}/fhir.json")[0]["conclusion"]


def test_a_correction_names_its_author_and_asks_before_it_unsigns(clinic):
    (night,) = nights_with(clinic, clinic.patient(), known_report)
    path, colleague = f"/nights/{night}", clinic.account("clinician")
    clinic.clinician.post(f"{path}/signature", revision=2)
    correction = {"revision": 2, "stages": WAKE}
    asked = colleague.request("POST", f"{path}/corrections", json=correction, headers=ASKING)
    assert (asked.status_code, asked.json()["question"]) == (409, "unsign")
    assert colleague.get(path)["signed_at"]

    colleague.post(f"{path}/corrections", **correction)
    newest, signed, _ = colleague.get(f"{path}/revisions")["items"]
    assert (newest["author_name"], newest["signed_at"]) == ("Clinician", None)
    assert (signed["author_name"], signed["signed_by_name"]) == (None, "Clinician")


def test_the_fuller_analysis_alerts_until_it_is_reviewed(clinic):
    patient = clinic.patient()
    (night,) = nights_with(clinic, patient, partial(known_report, ahi=0.4, to_bed_h=3))
    path = f"/nights/{night}"
    day = date.fromisoformat(clinic.admin.get(path)["date"])

    def state():
        awaiting = [
            r["number"]
            for r in clinic.admin.get(f"{path}/revisions")["items"]
            if r["awaits_review"]
        ]
        (assessed,) = clinic.admin.get(f"/patients/{patient}/trend")["nights"]
        return clinic.admin.get(path)["revision"], awaiting, round(assessed["ahi"])

    clinic.clinician.post(f"{path}/signature", revision=2)
    # Another model's view of the same samples asks for nothing.
    add_analysis(clinic, night, known_report(day, ahi=9, to_bed_h=3), part=1)
    assert state() == (2, [], 0)
    add_analysis(clinic, night, known_report(day, ahi=39), part=2)
    assert state() == (2, [4], 39)
    wait_for("the alert", lambda: clinic.admin.get(f"/patients/{patient}/alerts")["total"])
    assert "awaits a new one" in pdf_text(download(clinic.admin, f"{path}/report.pdf"))
    # Correcting the signed half does not stand for a review of the whole.
    clinic.clinician.post(f"{path}/corrections", revision=2, stages=WAKE)
    assert state() == (5, [4], 39)
    clinic.clinician.post(f"{path}/corrections", revision=4, stages=WAKE)
    assert state() == (6, [], 39)
    # A few more samples ask for a review too, but do not set a clinician's scoring aside.
    add_analysis(clinic, night, known_report(day, ahi=2), part=3)
    assert state() == (6, [7], 39)


def test_joined_nights_keep_every_signature_comment_and_note(clinic):
    patient = clinic.patient()
    device, blocks = clinic.device(patient), blocks_of(steady(450), EVENING, block_s=300)
    device.send(blocks[:6] + blocks[84:])
    halves = clinic.nights(patient, 2)
    for name, half in zip(("first", "second"), halves, strict=True):
        path = f"/nights/{half['id']}"
        clinic.clinician.post(f"{path}/comments", text=name)
        clinic.clinician.post(f"{path}/notes", text=name)
        clinic.clinician.post(f"{path}/signature", revision=half["revision"], plan=name)
    signed_edf = download(clinic.admin, f"/nights/{halves[0]['id']}/recording.edf")

    device.send(blocks[6:84])
    (night,) = clinic.nights(patient, 1, lambda nights: nights[0]["needs_new_review"])
    path = f"/nights/{night['id']}"
    for half in halves:
        clinic.admin.post(f"/nights/{half['id']}/comments", text="from an open page")
    revisions = {each["plan"]: each for each in clinic.admin.get(f"{path}/revisions")["items"]}
    assert {"first", "second"} < set(revisions)
    assert [each["text"] for each in clinic.admin.get(f"{path}/comments")["items"]] == [
        *("first", "second", "from an open page", "from an open page")
    ]
    assert clinic.admin.get(f"{path}/notes")["total"] == 2
    number = revisions["first"]["number"]
    assert download(clinic.admin, f"{path}/recording.edf?revision={number}") == signed_edf


def test_a_study_pools_its_nights_and_keeps_to_what_was_signed(clinic):
    patient = clinic.patient()
    makers = [partial(known_report, ahi=ahi) for ahi in (40, 50, 60)]
    ids = nights_with(clinic, patient, *makers, ungraded_report)
    path, me = f"/patients/{patient}", clinic.account("patient", patient)
    study = clinic.clinician.get(f"{path}/study")
    assert (len(study["nights"]), study["ahi"]["nights"]) == (4, 3)
    assert round(study["ahi"]["value"]) == 50
    assert round(clinic.clinician.get(f"{path}/study", night=ids[:2])["ahi"]["value"]) == 45
    (foreign,) = nights_with(clinic, clinic.patient(), known_report)
    assert me.request("GET", f"{path}/study", params={"night": foreign}).status_code == 422

    nights = [{"night_id": each, "revision": 2} for each in ids]
    signed = clinic.clinician.post(f"{path}/studies", nights=nights, interpretation="Sleep apnea")
    clinic.clinician.post(f"/nights/{ids[0]}/corrections", revision=2, stages=WAKE)
    assert me.get(f"{path}/study", number=1) == signed | {"outdated": True}
    stale = clinic.clinician.request("POST", f"{path}/studies", json={"nights": nights})
    assert stale.status_code == 409
    text = pdf_text(download(me, f"{path}/study/report.pdf?number=1"))
    for expected in ("Study of 4 nights", "Sleep apnea", "from 3 of 4 nights", "ungraded"):
        assert expected in text
    report, results = fhir_report(me, f"{path}/study/fhir.json?number=1")
    assert (report["status"], round(results["mean_ahi"]["valueQuantity"]["value"])) == ("final", 50)


def test_a_withdrawn_night_leaves_every_export_until_it_is_restored(clinic):
    patient = clinic.patient()
    night = clinic.night(patient, steady(60))
    path, own, me = (
        f"/nights/{night['id']}",
        f"/patients/{patient}",
        clinic.account("patient", patient),
    )
    staff = clinic.clinician
    staff.post(f"{path}/corrections", revision=1, stages=[WAKE[0] | {"stage": "unscored"}])
    staff.post(f"{path}/comments", text="Of this night")
    staff.post(
        f"{own}/studies", nights=[{"night_id": night["id"], "revision": 2}], plan="Of this night"
    )

    def exported():
        archive = zip_members(me, f"{own}/data.zip")
        files = ("report.pdf", "epochs.csv", "recording.edf", "fhir.json")
        return [
            *(staff.request("GET", f"{path}/{file}").is_success for file in files),
            staff.request("GET", f"{own}/study/report.pdf?number=1").is_success,
            me.get(f"{own}/studies")["total"] > 0,
            len(csv_rows(staff, f"{own}/nights.csv")) > 0,
            len(zip_members(staff, "/clinic/corrected-nights.zip")) > 1,
            any(name.startswith("nights/") for name in archive),
            any(b"Of this night" in content for content in archive.values()),
        ]

    staff.post(f"{path}/withdrawal", reason="The partner slept there")
    assert not any(exported())
    assert b"partner" not in b"".join(zip_members(me, f"{own}/data.zip").values())
    assert staff.request("POST", f"{path}/signature", json={"revision": 2}).status_code == 409
    staff.call("DELETE", f"{path}/withdrawal")
    assert all(exported())


def test_the_upgrade_names_authors_and_finds_reviews_that_late_data_has_outgrown(empty_database):
    engine = empty_database[1]
    fill_as_first_release(engine)
    with engine.begin() as connection:
        for statement in (
            "DELETE FROM revisions WHERE number > 1",
            """INSERT INTO revisions (id, night_id, number, corrects, author_id, summary,
                sleep_edges_s, body)
            SELECT gen_random_uuid(), night_id, new.number, new.corrects, new.author_id,
                jsonb_build_object('duration_s', new.duration_s), sleep_edges_s, body
            FROM revisions, (VALUES
                (2, 1, (SELECT id FROM users WHERE role = 'clinician' LIMIT 1), 10800),
                (3, NULL, NULL, 28800)
            ) AS new (number, corrects, author_id, duration_s)""",
            "UPDATE nights SET revision = 2",
        ):
            connection.exec_driver_sql(statement)
    migrate(engine)
    with Session(engine) as db:
        night = db.scalars(select(Night).where(NEEDS_NEW_REVIEW)).one()
        correction = revisions_of(db, night.id)[1]
        assert correction.author_name == db.get_one(User, correction.author_id).name
        assert (night.revision, assessed_revision(db, night).number) == (2, 3)
