"""Assigning a device, correcting its dates, and settling held signal."""

from datetime import timedelta

from playwright.sync_api import expect

from nightwave import clock
from tests.browser.steps import button, follow, link
from tests.platform.support import AWKWARD_NAME, EVENING, blocks_of, steady


def test_staff_correct_a_handover_and_settle_held_signal(clinic, browse):
    first = clinic.patient(AWKWARD_NAME, birth_date="1970-05-04", record_number="A-12")
    second = clinic.patient("Next Patient", birth_date="1981-02-03", record_number="B-7")
    device = clinic.device(first)
    device.send(blocks_of(steady(10), EVENING, last=True))
    for hours in (8, 9):
        device.send(blocks_of(steady(10), clock.now() + timedelta(hours=hours), last=True))
    (night,) = clinic.nights(first, 1)

    page = browse(clinic.admin.email, expected_status=(409, 422))
    page.goto("/devices")
    expect(page.get_by_text("Born 4 May 1970 · No. A-12")).to_be_visible()
    page.check("devices")
    button(page, "Add a device").click()
    page.check("devices-add")
    button(page, "Cancel").click()
    follow(page, link(page, "Signal held"))
    page.check("device-held")

    follow(page, button(page, "Discard").last)
    follow(page, button(page, "Unassign"))
    button(page, "Correct the dates").click()
    page.locator("dialog[open]").get_by_label("Until").fill("2025-01-10T12:00")
    page.check("device-dates")
    follow(page, button(page, "Save"))
    assert page.questions[-1].startswith("1 reported night lies")

    button(page, "Assign a patient").click()
    page.locator("[name=patient_id]").select_option(second)
    expect(page.locator("[name=patient_id] :checked")).to_contain_text("B-7")
    page.get_by_label("Theirs since").fill("2025-01-10T12:00")
    page.check("device-assign")
    follow(page, button(page, "Assign"))
    assert clinic.nights(second, 1)[0]["starts_at"] == night["starts_at"]

    button(page, "Set its time").click()
    page.get_by_label("It really began").fill("2100-01-01T00:00")
    button(page, "Place").click()
    expect(page.get_by_text("the signal would end after it arrived")).to_be_visible()
    page.check("device-place")
    page.get_by_label("It really began").fill("2025-02-01T23:00")
    follow(page, button(page, "Place"))
    assert "Next Patient (born 3 Feb 1981, no. B-7)" in page.questions[-1]
    assert clinic.nights(second, 2)[1]["starts_at"] == "2025-02-01T23:00:00Z"
    expect(page.get_by_role("heading", name="Held signal")).to_have_count(0)
    page.check("device")
