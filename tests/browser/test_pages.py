import csv
import io
import json
import re
import zipfile
from datetime import timedelta

from playwright.sync_api import expect

from nightwave import clock, wire
from tests.browser.steps import button, downloaded, fill, follow, link, shown_once
from tests.platform.support import (
    AWKWARD_NAME,
    PASSWORD,
    Device,
    as_csv,
    blocks_of,
    new_email,
    sleeping,
    steady,
)
from tests.platform.waiting import wait_for


def test_from_enrolment_to_a_signed_report_on_the_patients_phone(browse, clinic):
    page = browse(clinic.clinician.email)
    button(page, "Enrol a patient").click()
    fill(page, name=AWKWARD_NAME, birth_date="1970-05-04")
    follow(page, button(page, "Enrol"))
    expect(page.get_by_role("heading", level=1)).to_have_text(AWKWARD_NAME)
    page.check_width()
    button(page, "Create an invitation").click()
    code = shown_once(page)

    button(page, "Upload recordings").click()
    recording = {
        "name": "night.csv",
        "mimeType": "text/csv",
        "buffer": as_csv(sleeping(190)).encode(),
    }
    page.get_by_label("Files").set_input_files(recording)
    fill(page, start="2025-03-01T23:00")
    page.keyboard.press("Tab")
    button(page, "Upload").click()
    expect(page.get_by_text("Ready.")).to_be_visible()
    (night,) = clinic.nights(clinic.admin.get("/patients")["items"][0]["id"], 1)
    page.goto(f"/patients/{night['patient_id']}")
    (row,) = csv.DictReader(io.StringIO(downloaded(page, link(page, "CSV")).decode("utf-8-sig")))
    assert row["patient"] == f"'{AWKWARD_NAME}"

    clinic.clinician.post(f"/nights/{night['id']}/comments", text="<i>Looks fine</i>")
    clinic.clinician.post(
        f"/nights/{night['id']}/signature", revision=1, plan="Sleep on your side."
    )

    phone, email = browse(screen="phone"), new_email()
    phone.goto("/join")
    fill(phone, code=code, email=email, password=PASSWORD)
    button(phone, "Create my account").click()
    shown_once(phone)
    fill(phone, email=email, password=PASSWORD)
    button(phone, "Sign in").click()
    expect(phone.get_by_role("heading", level=1)).to_contain_text("You slept about")
    expect(phone.get_by_text("Reviewed by Clinician")).to_be_visible()
    expect(phone.get_by_text("<i>Looks fine</i>")).to_be_visible()
    expect(phone.get_by_text("Sleep on your side.")).to_be_visible()
    phone.get_by_text("How accurate is this?").click()
    expect(phone.locator("main")).not_to_contain_text(re.compile("kappa|measured", re.IGNORECASE))
    phone.check("me-signed")
    follow(phone, link(phone, "Account"))
    archive = zipfile.ZipFile(io.BytesIO(downloaded(phone, link(phone, "Download all my data"))))
    assert json.loads(archive.read("patient.json"))["name"] == AWKWARD_NAME


def test_from_the_worklist_through_cbti_to_the_patients_diary(browse, clinic):
    patient, today = clinic.patient("Sleepless"), clock.now().date()
    clinic.patient("All is well")
    clinic.reported(
        patient,
        [{"latency_min": 90 + at} for at in range(5)]
        + [{"latency_min": 40 + at} for at in range(6)],
    )
    wait_for("the alert", lambda: clinic.admin.get(f"/patients/{patient}/alerts")["total"])
    page = browse(clinic.clinician.email)
    expect(page.locator("tbody tr").first).to_contain_text(
        "Over 30 min to fall asleep on 7 of 7 nights"
    )
    page.check_width()

    follow(page, link(page, "Sleepless"))
    button(page, "Add a treatment").click()
    page.get_by_label("Kind").select_option("CBT-I")
    fill(page, starts_on=str(today - timedelta(days=6)))
    follow(page, button(page, "Add"))
    expect(page.locator("#treatments tr", has_text="Latency to persistent sleep")).to_contain_text(
        re.compile(r"-49\.5\s+\(-5")
    )
    expect(page.get_by_role("img", name=re.compile("Sleep by clock time"))).to_be_visible()
    page.check("patient-cbti")
    follow(page, button(page, "Approve"))
    expect(page.locator("#therapy .large")).to_have_text("23:45 to 07:00")

    phone = browse(clinic.account("patient", patient).email, screen="phone")
    expect(phone.get_by_text("23:45 to 07:00")).to_be_visible()
    expect(phone.get_by_text("talk to your clinician")).to_be_visible()
    follow(phone, link(phone, "Say how this night felt"))
    fill(phone, bedtime="23:00", rise_time="07:00", latency_min="60", awake_min="30")
    follow(phone, button(phone, "Save"))
    phone.check("me-diary")
    expect(phone.locator("#entries tr").nth(1)).to_contain_text(
        re.compile(r"6 h 30 min\s*7 h 15 min")
    )
    for tab, words in (
        ("Trends", "Hours asleep"),
        ("Live", "No recent data"),
        ("Night", "You said"),
    ):
        follow(phone, link(phone, tab))
        expect(phone.get_by_text(words)).to_be_visible()
        phone.check(f"me-{tab.lower()}")
    session = phone.context.new_cdp_session(phone)
    obstacles = session.send("Page.getInstallabilityErrors")["installabilityErrors"]
    assert {each["errorId"] for each in obstacles} <= {"in-incognito"}
    assert (
        phone.evaluate("navigator.serviceWorker.ready.then((worker) => worker.scope)")
        == f"{clinic.stack.url}/"
    )


def test_a_paired_bed_goes_live_looks_stale_and_reconnects(browse, clinic):
    patient = clinic.patient("In bed")
    page = browse(clinic.clinician.email)
    page.goto("/devices")
    button(page, "Add a device").click()
    fill(page, name="Radar 7")
    device = Device(wire.Credentials(**json.loads(downloaded(page, button(page, "Add")))["mqtt"]))
    shown_once(page)
    button(page, "Assign a patient").click()
    page.locator("[name=patient_id]").select_option(patient)
    page.get_by_label("Theirs since").fill("2025-01-01T00:00")
    follow(page, button(page, "Assign"))
    page.check_width()

    sockets = []
    page.route_web_socket(
        re.compile("/live$"), lambda socket: sockets.append((socket, socket.connect_to_server()))
    )
    follow(page, link(page, "Live ward"))
    card = page.locator("[data-patient]")
    expect(page.locator("#connection")).to_have_text("Live")
    expect(card).to_contain_text("No recent data")
    blocks = blocks_of(steady(20), clock.now() - timedelta(minutes=19))
    device.send(blocks[:10])
    expect(card).to_contain_text(re.compile(r"Stale: \d+ min ago"))
    expect(card).to_contain_text("15 breaths/min")

    for end in sockets[0]:
        end.close()
    expect(page.locator("#connection")).to_have_text("Reconnecting…")
    device.send(blocks[10:])
    device.close()
    expect(card).to_contain_text("In bed")
    expect(card.get_by_role("img", name=re.compile("Hypnogram of 0.3 hours"))).to_be_visible()
    expect(card).not_to_have_class(re.compile("stale"))
    assert len(sockets) == 2
    page.check_width()
