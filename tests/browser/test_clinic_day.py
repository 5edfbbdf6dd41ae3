"""A clinician's day on the worklist and the patient's pages, and the patient's side of it."""

import re
from datetime import timedelta

from playwright.sync_api import expect

from nightwave import clock
from tests.browser.steps import button, fill, follow, link, shown_once
from tests.platform.test_care import open_alerts

NOTE = 'I fell asleep at the "wheel" <b>twice</b>.'


def test_from_a_diary_note_through_the_worklist_to_discharge(browse, clinic):
    patient = clinic.patient("Zoë O'Neil", birth_date="1970-05-04", record_number="A-42")
    clinic.patient("Adam Well", birth_date=str(clock.now().date() - timedelta(days=3000)))
    clinic.reported(patient, [{"ahi": ahi} for ahi in (38, 44, 41, 2)])
    guest = clinic.nights(patient, 4)[-1]["id"]
    clinic.clinician.post(f"/nights/{guest}/withdrawal", reason="A guest slept here.")
    clinic.device(patient, since=clock.now())
    open_alerts(clinic, patient, "high_ahi")

    phone = browse(clinic.account("patient", patient).email, expected_status=409, screen="phone")
    expect(phone.get_by_text("Do not drive").first).to_be_visible()
    expect(phone.locator("#sensor")).to_contain_text("Never connected")
    phone.check("me-severe")
    follow(phone, link(phone, "Diary"))
    expect(phone.get_by_text("not for emergencies")).to_be_visible()
    fill(phone, bedtime="11:00", rise_time="06:00", latency_min="10", awake_min="20", note=NOTE)
    phone.agrees = False
    with phone.expect_event("dialog"):
        button(phone, "Save").click()
    assert "19 h" in phone.questions[0]
    phone.agrees = True
    fill(phone, bedtime="23:00")
    follow(phone, button(phone, "Save"))
    phone.goto("/me/settings")
    fill(phone, time_zone="Europe/Lisbon")
    button(phone, "Save time zone").click()
    shown_once(phone)
    follow(phone, button(phone, "Ask for deletion"))
    phone.check("me-settings")

    page = browse(clinic.clinician.email)
    row = page.locator("tbody tr").first
    for words in ("Born 4 May 1970 · No. A-42", "AHI 41 over 3 nights", NOTE, "to be deleted"):
        expect(row).to_contain_text(words)
    expect(page.locator("tbody tr").last).to_contain_text("a child")
    page.check("worklist")
    for done in ("Study booked.", "Told not to drive."):
        button(page, "Acknowledge").first.click()
        fill(page, note=done)
        if "drive" in done:
            page.check("acknowledge")
        follow(page, button(page, "Save"))
    expect(row).to_contain_text(re.compile("Acknowledged by Clinician.*Study booked"))
    expect(row).not_to_contain_text("wheel")
    fill(page, search="oneil, zoe")
    follow(page, button(page, "Apply"))
    expect(page.locator("tbody tr")).to_have_count(1)
    follow(page, link(page, "Reports to sign"))
    expect(page.get_by_role("heading", level=1)).to_have_text("3 reports to sign")
    page.check("reports-to-sign")

    follow(page, link(page, "Zoë O'Neil").first)
    expect(page.locator("#weekly-ahi strong")).to_have_text("41 /h")
    button(page, "Add a total").click()
    fill(page, total="16")
    page.check("questionnaire")
    follow(page, button(page, "Add"))
    expect(page.locator("#questionnaires")).to_contain_text("severe excessive sleepiness")
    expect(page.locator("#usage")).to_contain_text("3 of 30")
    page.get_by_text("1 withdrawn night").click()
    page.check("patient")
    follow(page, button(page, "Restore"))
    expect(page.locator("#usage")).to_contain_text("4 of 30")
    follow(page, link(page, "Diary"))
    expect(page.locator("main")).to_contain_text("Told not to drive.")
    page.check("patient-diary")

    follow(page, link(page, "Set-up"))
    page.get_by_label("Responsible clinician").select_option("Clinician")
    follow(page, button(page, "Save details"))
    expect(page.get_by_text("Europe/Lisbon · In the care of Clinician")).to_be_visible()
    page.check("patient-setup")
    follow(page, button(page, "Decline the request"))
    follow(page, button(page, "Discharge"))
    assert page.questions[-1] == "Discharge Zoë O'Neil (Born 4 May 1970 · No. A-42)?"
    expect(page.locator("tbody")).not_to_contain_text("Zoë")


def test_enrolment_catches_slips_and_an_import_shows_its_preview(browse, clinic):
    clinic.patient("Ann Lee", birth_date="1970-05-04")
    page = browse(clinic.clinician.email, expected_status=(409, 422))
    button(page, "Enrol a patient").click()
    fill(page, name="Lee, Ann", birth_date="2150-05-04")
    button(page, "Enrol").click()
    expect(page.get_by_text("Must not be in the future.")).to_be_visible()
    page.check("enrol")
    fill(page, birth_date="1970-05-04")
    page.agrees = False
    with page.expect_event("dialog"):
        button(page, "Enrol").click()
    assert "Already enrolled: Ann Lee (born 4 May 1970)" in page.questions[0]
    button(page, "Cancel").click()

    follow(page, link(page, "Import"))
    rows = "Name;Born;MRN;Phone\nAnn Lee;04/05/1970;;\nBo Wu;01/02/1980;7;\nCy Ko;soon;8;555\n"
    file = {"name": "new.csv", "mimeType": "text/csv", "buffer": rows.encode()}
    page.get_by_label("Spreadsheet", exact=True).and_(page.locator("input")).set_input_files(file)
    expect(button(page, "Enrol 0 patients")).to_be_disabled()
    page.get_by_label("04/05/1970 means").select_option("4 May")
    expect(page.locator("tbody tr").first).to_contain_text("May be a duplicate")
    page.check("import")
    button(page, "Enrol 1 patient").click()
    shown_once(page)
    expect(page.locator("tbody tr")).to_have_count(2)
    expect(page.locator("tbody tr").last).to_contain_text("Born 1 Feb 1980 · No. 7")
