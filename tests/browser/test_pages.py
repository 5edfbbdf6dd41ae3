import csv
import io
import json
import re
import zipfile
from datetime import timedelta

import pypdf
from playwright.sync_api import expect

from nightwave import clock, wire
from nightwave_cli.client import wait_for
from tests.platform.support import (
    AWKWARD_NAME,
    PASSWORD,
    WEBHOOK_ORIGIN,
    Device,
    as_csv,
    blocks_of,
    new_email,
    sleeping,
    steady,
)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def follow(page, control):
    """Click, and wait until the page that follows has loaded its scripts."""
    with page.expect_event("load"):
        control.click()


def fill(page, **fields):
    for name, value in fields.items():
        page.locator(f"[name={name}]:visible").fill(value)


def shown_once(page):
    expect(page.locator("#answer")).to_be_visible()
    secret = page.locator("#answer output").inner_text()
    follow(page, button(page, "Done"))
    return secret


def downloaded(page, control):
    with page.expect_download() as download:
        control.click()
    return download.value.path().read_bytes()


def test_from_enrolment_to_a_signed_report_on_the_patients_phone(browse, clinic):
    page = browse(clinic.clinician.email)
    button(page, "Enrol a patient").click()
    fill(page, name=AWKWARD_NAME, birth_date="1970-05-04")
    follow(page, button(page, "Enrol"))
    expect(page.get_by_role("heading", level=1)).to_have_text(AWKWARD_NAME)
    page.check_width()
    button(page, "Create an invitation").click()
    code = shown_once(page)

    button(page, "Upload a recording").click()
    recording = {
        "name": "night.csv",
        "mimeType": "text/csv",
        "buffer": as_csv(sleeping(190)).encode(),
    }
    page.locator("[name=file]").set_input_files(recording)
    fill(page, start="2025-03-01T23:00")
    button(page, "Upload").click()
    shown_once(page)
    (night,) = clinic.nights(clinic.admin.get("/patients")["items"][0]["id"], 1)
    page.reload()
    (row,) = csv.DictReader(io.StringIO(downloaded(page, link(page, "CSV")).decode("utf-8-sig")))
    assert row["patient"] == f"'{AWKWARD_NAME}"

    with page.expect_response(re.compile("/waveform")):
        link(page, "Sun 2 Mar 2025").click()
    expect(page.locator("#range")).to_have_text("23:00:00 to 02:10:00")
    page.check_width()
    page.locator("canvas").focus()
    for key in ".>>":
        page.keyboard.press(key)
    expect(page.locator("#selection")).to_have_text("00:35:00 to 00:36:30")
    button(page, "Deep").click()
    button(page, "Unscored").click()
    button(page, "Undo").click()
    with page.expect_response(
        lambda r: "/waveform" in r.url and len(r.json()["low"]) < 200
    ) as close_up:
        for _ in range(2):
            button(page, "Zoom in").click()
    assert close_up.value.json()["step_s"] == 0.2
    canvas = page.locator("canvas")
    width = canvas.bounding_box()["width"]
    canvas.drag_to(
        canvas,
        source_position={"x": 0.1 * width, "y": 90},
        target_position={"x": 0.6 * width, "y": 90},
    )
    button(page, "Add hypopnea").click()
    expect(button(page, "Sign report")).to_be_disabled()
    follow(page, button(page, "Save corrections"))
    expect(page.get_by_text("correction of revision 1")).to_be_visible()
    report = clinic.admin.get(f"/nights/{night['id']}/report")
    assert report["stages"][190:193] == ["deep"] * 3
    assert any(
        event["kind"] == "hypopnea" and 5760 < event["onset_s"] < 5766 for event in report["events"]
    )

    fill(page, text="<i>Looks fine</i>")
    follow(page, button(page, "Add comment"))
    follow(page, button(page, "Sign report"))
    expect(page.get_by_text("Signed by Clinician")).to_be_visible()
    pdf = pypdf.PdfReader(io.BytesIO(downloaded(page, link(page, "PDF"))))
    assert AWKWARD_NAME in " ".join(pdf.pages[0].extract_text().split())

    phone, email = browse(), new_email()
    phone.goto("/join")
    fill(phone, code=code, email=email, password=PASSWORD)
    button(phone, "Create my account").click()
    shown_once(phone)
    fill(phone, email=email, password=PASSWORD)
    button(phone, "Sign in").click()
    expect(phone.get_by_role("heading", level=1)).to_contain_text("You slept about")
    expect(phone.get_by_text("Reviewed by Clinician")).to_be_visible()
    expect(phone.get_by_text("<i>Looks fine</i>")).to_be_visible()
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
    follow(page, button(page, "Acknowledge"))
    expect(page.get_by_text("acknowledged")).to_be_visible()

    follow(page, link(page, "Sleepless"))
    button(page, "Add a treatment").click()
    page.get_by_label("Kind").select_option("CBT-I")
    fill(page, starts_on=str(today - timedelta(days=6)))
    follow(page, button(page, "Add"))
    expect(page.locator("#treatments tr", has_text="Sleep latency")).to_contain_text(
        re.compile(r"-49\.5\s+\(-5")
    )
    expect(page.get_by_role("img", name=re.compile("Sleep by clock time"))).to_be_visible()
    page.check_width()
    follow(page, button(page, "Approve"))
    expect(page.locator("#therapy .large")).to_have_text("23:45 to 07:00")

    phone = browse(clinic.account("patient", patient).email)
    expect(phone.get_by_text("23:45 to 07:00")).to_be_visible()
    expect(phone.get_by_text("talk to your clinician")).to_be_visible()
    follow(phone, link(phone, "Say how this night felt"))
    fill(phone, bedtime="23:00", rise_time="07:00", latency_min="60", awake_min="30")
    follow(phone, button(phone, "Save"))
    expect(phone.locator("#entries tr").nth(1)).to_contain_text(
        re.compile(r"6 h 30 min\s*7 h 15 min")
    )
    for tab, words in (
        ("Trends", "Hours asleep"),
        ("Live", "No recent data"),
        ("Night", "You said"),
    ):
        phone.check_width()
        follow(phone, link(phone, tab))
        expect(phone.get_by_text(words)).to_be_visible()
    phone.check_width()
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
    fill(page, starts_at="2025-01-01T00:00")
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


def test_an_admin_runs_the_clinic(browse, clinic):
    page, email = browse(clinic.admin.email, expected_status=422), new_email()
    follow(page, link(page, "Users"))
    button(page, "Add a colleague").click()
    fill(page, name="Colleague", email=email, password=PASSWORD)
    follow(page, button(page, "Add"))
    page.check_width()
    button(page, "Reset password").click()
    colleague = browse(email, password := shown_once(page))
    follow(colleague, link(colleague, "Account"))
    colleague.get_by_label("Appearance").select_option("Dark")
    fill(colleague, current_password=password, new_password="something else entirely")
    button(colleague, "Change password").click()
    shown_once(colleague)
    expect(colleague.locator("body")).to_have_css("background-color", "rgb(15, 21, 32)")
    follow(colleague, button(colleague, "Sign out"))
    colleague.goto("/worklist")
    expect(colleague).to_have_url(re.compile("/login"))

    follow(page, link(page, "Settings"))
    fill(page, ahi_high="20")
    follow(page, button(page, "Save thresholds"))
    assert clinic.admin.get("/clinic/thresholds")["own"] == {"ahi_high": 20}
    fill(page, url="https://receiver.invalid/")
    button(page, "Add webhook").click()
    expect(page.get_by_text("NIGHTWAVE_WEBHOOK_ORIGINS")).to_be_visible()
    fill(page, url=WEBHOOK_ORIGIN)
    button(page, "Add webhook").click()
    assert shown_once(page).startswith("whsec_")
    page.check_width()

    page.goto(f"/patients/{clinic.patient('Leaving')}/setup")
    follow(page, button(page, "Erase this patient"))
    follow(page, link(page, "Audit log"))
    expect(page.locator("tbody tr").first).to_contain_text(
        re.compile(r"An erased patient\s*Deleted")
    )
    page.check_width()
    page.goto("/api/v1/docs")
    expect(page.get_by_text("/api/v1/worklist").first).to_be_visible()
