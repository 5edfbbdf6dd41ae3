"""Uploading files, and withdrawing and moving their nights."""

from playwright.sync_api import expect

from nightwave.signal.recording import SignalKind
from tests.browser.steps import button, fill, follow, link
from tests.platform.recordings import as_edf, oximetry, study, uploaded
from tests.platform.support import AWKWARD_NAME, EVENING, as_csv, steady
from tests.platform.waiting import wait_for

NAP = as_csv(steady(15)).encode()


def choose(page, files):
    button(page, "Upload recordings").click()
    page.get_by_label("Files").set_input_files(
        [{"name": name, "mimeType": "text/plain", "buffer": data} for name, data in files.items()]
    )


def nights_of(clinic, patient):
    return clinic.admin.get(f"/patients/{patient}/nights")["items"]


def test_several_files_are_previewed_and_their_night_is_shown(browse, clinic):
    patient, page = (
        clinic.patient(AWKWARD_NAME),
        browse(clinic.clinician.email, expected_status=409),
    )
    page.goto(f"/patients/{patient}")
    files = {
        "belt.edf": as_edf(study(SignalKind.CHEST)),
        "oximeter.edf": as_edf(oximetry()),
        "<b>nap.csv": NAP,
    }
    choose(page, files)
    belt, _, nap = page.get_by_role("article").all()
    expect(belt).to_contain_text("10 Jan 2025, 22:00, 1 h 30 min")
    expect(nap.get_by_role("alert")).to_contain_text("give its “Start”")
    page.check("upload-preview")
    nap.get_by_label("Start").fill("2025-01-12T14:00")
    expect(nap).to_contain_text("12 Jan 2025, 14:00, 15 min")
    assert nights_of(clinic, patient) == []

    button(page, "Upload").click()
    expect(page.get_by_text("Ready.", exact=True)).to_be_visible()
    expect(belt).to_contain_text("ODI")
    page.check("upload-ready")
    assert len(nights_of(clinic, patient)) == 2
    follow(page, belt.get_by_role("link", name="Night of 11 Jan 2025"))
    expect(link(page, "The oximeter's record")).to_be_visible()


def test_an_overlap_is_asked_about_and_cancel_takes_back_what_has_arrived(browse, clinic):
    patient, page = clinic.patient(), browse(clinic.clinician.email)
    (kept,) = uploaded(clinic, patient, NAP, "nap.csv", start=EVENING.isoformat())["nights"]
    page.goto(f"/patients/{patient}")
    choose(page, {"belt.edf": as_edf(study(SignalKind.CHEST))})
    expect(page.get_by_text("This overlaps the night of 11 Jan 2025")).to_be_visible()
    page.check("upload-overlap")
    page.agrees = False
    button(page, "Upload").click()
    expect(page.get_by_text("Nothing was stored.")).to_be_visible()
    assert "Upload it anyway?" in page.questions[0]

    # The server stores the file, and its answer is still on the way when Cancel is pressed.
    answers, page.agrees = [], True
    page.route("**/uploads?*", lambda route: answers.append(route.fetch()))
    page.get_by_role("checkbox").check()
    button(page, "Upload").click()
    wait_for("the upload", lambda: page.wait_for_timeout(50) or answers)
    with page.expect_response(lambda response: response.request.method == "DELETE"):
        button(page, "Cancel").click()
    assert [night["id"] for night in clinic.nights(patient, 1)] == [kept["id"]]


def test_a_night_is_withdrawn_restored_and_moved(browse, clinic):
    wrong, right = clinic.patient("Wrong"), clinic.patient("Right")
    (night,) = uploaded(clinic, wrong, NAP, "nap.csv", start=EVENING.isoformat())["nights"]
    page = browse(clinic.clinician.email, screen="phone")
    page.goto(f"/nights/{night['id']}")
    button(page, "Withdraw this night").click()
    fill(page, reason="<b>A guest</b>")
    page.check("withdraw")
    follow(page, button(page, "Withdraw"))
    expect(page.get_by_text("Reason: <b>A guest</b>")).to_be_visible()
    page.check("withdrawn")
    follow(page, button(page, "Restore this night"))
    assert len(nights_of(clinic, wrong)) == 1

    button(page, "Change the start").click()
    page.check("redate")
    button(page, "Cancel").click()
    button(page, "Move to another patient").click()
    page.locator("[name=patient_id]").select_option(right)
    fill(page, reason="Mixed up")
    page.check("move")
    button(page, "Move").click()
    follow(page, button(page, "Done"))
    assert (len(clinic.nights(right, 1)), nights_of(clinic, wrong)) == (1, [])
