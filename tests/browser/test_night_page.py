"""Scoring, signing and reporting on the night's page."""

import io
import re
from datetime import date
from functools import cache, partial

import pytest
from playwright.sync_api import expect

from nightwave.formats import write_edf
from nightwave.sleep.events import Event, EventKind
from nightwave_lab.simulator import ALL_SIGNALS, Profile, simulate_night
from tests.browser.steps import button, downloaded, fill, follow, link, opened
from tests.display.reports import full_report, oximetry_report, ungraded_report
from tests.platform.reviewing import add_analysis, nights_with, pdf_text
from tests.platform.support import AWKWARD_NAME, PASSWORD
from tests.platform.waiting import wait_for
from tests.sleep.known import known_report


@cache
def study_edf():
    profile = Profile(ahi=40, sleep_latency_min=5, sleep_efficiency_percent=95)
    night = simulate_night(4, profile, duration_s=80 * 60, rate_hz=5, signals=ALL_SIGNALS)
    file = io.BytesIO()
    write_edf(file, night.recording)
    return file.getvalue()


@pytest.fixture
def night(clinic):
    """The path of a night of light sleep from 23:10 to 07:00, with an event about every hour."""
    return f"/nights/{nights_with(clinic, clinic.patient(), known_report)[0]}"


def press(page, *keys):
    page.locator("canvas").focus()
    for key in keys:
        page.keyboard.press(key)


def click_hypnogram(page, share):
    chart = page.locator(".overview > svg")
    chart.click(position={"x": share * chart.bounding_box()["width"], "y": 20})


def changed_epochs(clinic, path):
    before, after = (
        clinic.admin.get(f"{path}/report", **q)["stages"] for q in ({"revision": 2}, {})
    )
    return {at: stage for at, stage in enumerate(after) if stage != before[at]}


def test_a_night_with_all_signals_is_scored_on_one_screen_and_signed(browse, clinic):
    patient = clinic.patient(AWKWARD_NAME, birth_date="1970-05-04", record_number="R-17")
    query = {"filename": "study.edf", "start": "2025-03-01T23:00:00"}
    clinic.admin.request("POST", f"/patients/{patient}/uploads", params=query, content=study_edf())
    path = f"/nights/{clinic.nights(patient, 1)[0]['id']}"
    page = opened(browse(clinic.clinician.email), path)
    expect(page.locator(".heading").first).to_contain_text("Born 4 May 1970 · No. R-17")
    for signal in clinic.admin.get(f"{path}/report")["signals"]:
        assert signal["label"] in page.locator("canvas").get_attribute("aria-label")
    expect(page.get_by_label("Findings")).to_contain_text("ODI 3%")
    expect(page.locator("#range")).to_have_text("23:00:00 to 00:20:00")
    for part in (".overview", "canvas", "#save", "[data-edit='event']", "h1"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)

    press(page, ".", ">", ">")
    expect(page.locator("#selection")).to_have_text("23:40:00 to 23:41:30")
    press(page, "d", "u", "Control+z", "ArrowUp", "ArrowUp")
    expect(page.locator("#gain")).to_have_text("200%")
    canvas = page.locator("canvas")
    plot_px = canvas.bounding_box()["width"] - 88
    start, end = ({"x": 72 + share * plot_px, "y": 90} for share in (0.5, 0.6))
    canvas.drag_to(canvas, source_position=start, target_position=end)
    press(page, "c")
    expect(button(page, "Sign report")).to_be_disabled()
    view = page.locator("#range").inner_text()
    page.check("night")
    follow(page, button(page, "Save corrections"))
    expect(page.get_by_text("correction of revision 1 by Clinician")).to_be_visible()
    expect(opened(page).locator("#range")).to_have_text(view)
    expect(page.locator("#gain")).to_have_text("200%")
    report = clinic.admin.get(f"{path}/report")
    assert report["stages"][80:83] == ["deep"] * 3
    assert [e["cause"] for e in report["events"] if 2413 < e["onset_s"] < 2419] == ["central"]

    fill(page, text="<i>Looks fine</i>")
    follow(page, button(page, "Add comment"))
    button(opened(page), "Add a staff note").click()
    page.get_by_role("textbox", name="Note").fill("Ask about alcohol")
    page.check("staff-note")
    follow(page, button(page, "Add note"))
    button(opened(page), "Sign report").click()
    fill(page, interpretation="Severe sleep apnea.", plan="Start CPAP.")
    page.check("sign")
    follow(page, button(page, "Sign"))
    expect(page.get_by_text("Signed by Clinician")).to_be_visible()
    expect(page.get_by_text("chosen their own password")).to_be_visible()
    expect(opened(page).locator("#range")).to_have_text(view)
    text = pdf_text(downloaded(page, link(page, "PDF")))
    assert all(each in text for each in (AWKWARD_NAME, "Start CPAP.", "<i>Looks fine</i>"))
    assert "alcohol" not in text


def in_doubt(day):
    """One event that may be lost samples, and then two falls that were not counted."""
    falls = [Event(at, 20, EventKind.HYPOPNEA, doubt="no_desaturation") for at in (2000, 3000)]
    report = known_report(day, ahi=0).model_copy(
        update={"uncounted_events": falls, "unconfirmed_hypopneas": 2}
    )
    return report.scored(report.hypnogram, [Event(1000, 20, basis="airflow", doubt="lost_samples")])


def test_doubtful_events_are_stepped_through_and_settled(browse, clinic):
    path = f"/nights/{nights_with(clinic, clinic.patient(), in_doubt)[0]}"
    assert len(clinic.admin.get(f"{path}/report")["uncounted_events"]) == 2
    page = opened(browse(clinic.clinician.email), path)
    press(page, "n", "a", "n")
    page.check("doubts")
    press(page, "h", "n", "Delete")
    follow(page, button(page, "Save corrections"))
    report = clinic.admin.get(f"{path}/report")
    scored = [(e["onset_s"], e["kind"], e["basis"], e["doubt"]) for e in report["events"]]
    assert scored == [(1000, "apnea", "scorer", None), (2000, "hypopnea", "scorer", None)]
    assert report["uncounted_events"] == []


def test_no_correction_lands_off_screen(browse, clinic, night):
    page = opened(browse(clinic.clinician.email, screen="phone"), night)
    button(page, "Next event").click()
    expect(page.locator("#selection")).to_have_text("23:10:00 to 23:10:10")
    click_hypnogram(page, 0.75)
    expect(page.locator("#selection")).to_have_text(re.compile("^0(4:5|5:0)"))
    button(page, "Wake").click()
    press(page, "ArrowRight", "ArrowRight", "d")
    expect(page.get_by_text("Select an epoch or an event first.")).to_be_visible()
    expect(button(page, "Deep")).to_be_disabled()
    press(page, "?")
    page.check("keys")
    button(page, "Close").click()
    follow(page, button(page, "Save corrections"))
    ((epoch, stage),) = changed_epochs(clinic, night).items()
    assert (stage, epoch) == ("wake", pytest.approx(720, abs=6))


def test_a_draft_outlasts_the_login_and_is_its_authors_alone(browse, clinic, night):
    page = opened(browse(clinic.clinician.email, expected_status=401), night)
    press(page, ".", "r")
    wait_for("the draft", lambda: clinic.clinician.get(f"{night}/draft"))
    page.context.clear_cookies()
    press(page, "d")
    expect(page.get_by_text("Your unsaved work is kept for you.")).to_be_visible()
    page.check("signed-out")
    stored = page.evaluate("JSON.stringify(localStorage)")
    assert "draft" in stored
    assert not any(word in stored for word in ("deep", b"deep".hex(), night.split("/")[-1]))

    def sign_in(email):
        fill(page, email=email, password=PASSWORD)
        follow(page, button(page, "Sign in"))
        opened(page)

    follow(page, link(page, "Sign in again"))
    login = page.url
    sign_in(clinic.account("clinician").email)
    expect(button(page, "Undo")).to_be_disabled()
    page.context.clear_cookies()
    page.goto(login)
    sign_in(clinic.clinician.email)
    expect(page.get_by_text("Your unsaved changes are back")).to_be_visible()
    expect(page.locator(".unsaved")).to_have_count(2)
    follow(page, button(page, "Save corrections"))
    assert changed_epochs(clinic, night) == {480: "rem", 481: "deep"}
    assert clinic.clinician.get(f"{night}/draft") is None
    assert "draft" not in page.evaluate("JSON.stringify(localStorage)")


def test_a_colleagues_save_and_signature_are_not_overwritten_unasked(browse, clinic, night):
    page = opened(browse(clinic.clinician.email, expected_status=409), night)
    press(page, ".", "r")
    colleague = clinic.account("clinician")
    theirs = [{"first_epoch": 100, "last_epoch": 100, "stage": "deep"}]
    colleague.post(f"{night}/corrections", revision=2, stages=theirs)
    follow(page, button(page, "Save corrections"))
    expect(page.get_by_text("they now lie over revision 3, which Clinician saved")).to_be_visible()
    page.check("rebased")

    colleague.post(f"{night}/signature", revision=3)
    page.agrees = False
    with page.expect_event("dialog"):
        button(page, "Save corrections").click()
    expect(button(page, "Save corrections")).to_be_enabled()
    assert "Clinician signed this report" in page.questions[0]
    assert clinic.admin.get(night)["signed_at"]
    page.agrees = True
    follow(page, button(page, "Save corrections"))
    assert changed_epochs(clinic, night) == {100: "deep", 480: "rem"}


def test_from_night_to_night_and_to_a_signed_study(browse, clinic):
    patient = clinic.patient()
    makers = (full_report, ungraded_report, oximetry_report, partial(full_report, ahi=30.0))
    first, *_ = nights_with(clinic, patient, *makers)
    clinic.clinician.post(f"/nights/{first}/signature", revision=2, plan="Wait and see")
    start = clinic.admin.get(f"/nights/{first}")["date"]
    late = full_report(date.fromisoformat(start), ahi=39.0, severity="severe")
    add_analysis(clinic, first, late, part=2)

    page = opened(browse(clinic.clinician.email), f"/nights/{first}")
    expect(page.get_by_text("has an estimated AHI of 39.0 /h")).to_be_visible()
    follow(page, link(page, "Review revision 3"))
    expect(opened(page).locator("#revisions")).to_contain_text("Wait and see")
    page.check("late-data")
    with page.expect_event("load"):
        press(page, "]")
    expect(opened(page).get_by_label("Findings")).to_contain_text("at least 3.0 /h, ungraded")
    follow(page, link(page, "Next night"))
    expect(opened(page).get_by_label("Findings")).to_contain_text("per hour recorded")
    expect(button(page, "Wake")).to_have_count(0)
    page.check("oximetry")

    follow(page, link(page, "Report over several nights"))
    button(page, "Choose nights").click()
    page.get_by_role("checkbox").nth(1).uncheck()
    page.check("choose-nights")
    follow(page, button(page, "Show the study"))
    expect(page.get_by_role("heading", level=1)).to_have_text("Study of 3 nights")
    button(page, "Sign study").click()
    fill(page, interpretation="Apnea on each night.")
    page.check("sign-study")
    follow(page, button(page, "Sign"))
    expect(page.get_by_text("Signed by Clinician")).to_be_visible()
    page.check("study")
    assert "Apnea on each night." in pdf_text(downloaded(page, link(page, "PDF")))
