"""Getting an account, getting back into it, and running a clinic's accounts and settings."""

import re

import pyotp
from playwright.sync_api import expect

from tests.browser.steps import button, fill, follow, link, shown_once
from tests.platform.accounts import OWN_PASSWORD, next_code
from tests.platform.mailbox import MAILBOX
from tests.platform.support import AWKWARD_NAME, PASSWORD, WEBHOOK_ORIGIN, new_email


def sign_in(page, email, password):
    fill(page, email=email, password=password)
    button(page, "Sign in").click()


def set_up_totp(page, password):
    """Returns the authenticator app and the recovery codes."""
    button(page, "Set up two-step sign-in").click()
    fill(page, password=password)
    button(page, "Continue").click()
    expect(page.get_by_role("img", name="QR code of the key")).to_be_visible()
    app = pyotp.TOTP(page.locator("#scan output").inner_text())
    page.check("totp-scan")
    fill(page, code=app.now())
    button(page, "Turn on").click()
    expect(page.locator("#recovery-codes")).to_be_visible()
    page.check("recovery-codes")
    return app, shown_once(page).split()


def test_a_colleague_joins_by_a_link_and_must_set_up_two_step_sign_in(browse, clinic):
    page, email = browse(clinic.admin.email), new_email()
    follow(page, link(page, "Choose your own"))
    set_up_totp(page, PASSWORD)
    page.goto("/settings")
    follow(page, button(page, "Require it of staff"))

    page.goto("/users")
    button(page, "Add a colleague").click()
    fill(page, name="Cancelled", email=new_email())
    button(page, "Cancel").click()
    button(page, "Add a colleague").click()
    expect(page.locator("#add [name=name]")).to_be_empty()
    fill(page, name=AWKWARD_NAME, email=email)
    page.locator("#add [name=by_mail]").uncheck()
    page.check("add-colleague")
    # What has been sent cannot be taken back, so Cancel must not pretend that it can.
    held = []
    page.route("**/users/invitations", lambda route: held.append(route))
    with page.expect_request("**/users/invitations"):
        button(page, "Add").click()
    page.keyboard.press("Escape")
    expect(button(page, "Cancel")).to_be_disabled()
    held[0].continue_()
    expect(page.get_by_role("img", name="QR code of the link")).to_be_visible()
    page.check("password-link")
    url = shown_once(page)
    expect(page.locator("tbody tr")).to_have_count(2)
    page.check("users")

    colleague = browse(screen="phone", expected_status=(401, 404, 422))
    colleague.goto(url)
    expect(colleague.get_by_label("Account")).to_have_value(email)
    fill(colleague, password="password1234")
    button(colleague, "Save password").click()
    expect(colleague.locator("label", has_text="New password")).to_contain_text("too common")
    colleague.check("choose-password")
    fill(colleague, password=OWN_PASSWORD)
    button(colleague, "Save password").click()
    shown_once(colleague)
    sign_in(colleague, email, OWN_PASSWORD)
    expect(colleague.get_by_text("Your clinic requires two-step sign-in")).to_be_visible()
    colleague.wait_for_load_state()
    app, recovery_codes = set_up_totp(colleague, OWN_PASSWORD)
    assert len(recovery_codes) == 10
    colleague.get_by_label("Appearance").select_option("Dark")
    expect(colleague.locator("body")).to_have_css("background-color", "rgb(15, 21, 32)")
    colleague.check("account")
    follow(colleague, button(colleague, "Sign out"))

    colleague.goto(url)
    expect(colleague.get_by_role("alert")).to_contain_text("has been used")
    colleague.goto("/devices?limit=5")
    sign_in(colleague, email, OWN_PASSWORD)
    fill(colleague, code="wrong")
    button(colleague, "Sign in").click()
    expect(colleague.get_by_text("The code is wrong")).to_be_visible()
    colleague.check("login-code")
    fill(colleague, code=next_code(app))
    follow(colleague, button(colleague, "Sign in"))
    expect(colleague).to_have_url(re.compile(r"/devices\?limit=5$"))

    page.reload()
    button(page, f"Manage {AWKWARD_NAME}").click()
    page.check("manage-user")
    page.agrees = False
    button(page, "Disable").click()
    assert AWKWARD_NAME in page.questions[-1]
    follow(page, link(page, "History"))
    expect(page.locator("tbody tr").first).to_contain_text("and an authenticator code")
    expect(page.locator("tbody")).not_to_contain_text("Disabled an account")
    page.check("audit")


def test_a_patient_joins_by_mail_and_gets_back_a_forgotten_password(browse, clinic):
    page, email = browse(clinic.clinician.email), new_email()
    page.goto(f"/patients/{clinic.patient('Invited Patient')}/setup")
    page.get_by_label("Also mail it to").fill(email)
    button(page, "Create an invitation").click()
    expect(page.get_by_role("img", name="QR code of the invitation")).to_be_visible()
    page.check("invitation")
    code = shown_once(page)

    phone = browse(screen="phone")
    phone.goto(MAILBOX.link(email))
    expect(phone.get_by_label("Invitation code")).to_have_value(code)
    fill(phone, email=email, password=PASSWORD)
    phone.check("join")
    button(phone, "Create my account").click()
    shown_once(phone)
    phone.check("login")
    follow(phone, link(phone, "Forgotten your password?"))
    fill(phone, email=email)
    phone.check("forgotten-password")
    button(phone, "Mail me a link").click()
    shown_once(phone)
    phone.goto(MAILBOX.link(email, 2))
    fill(phone, password=OWN_PASSWORD)
    button(phone, "Save password").click()
    shown_once(phone)
    sign_in(phone, email, OWN_PASSWORD)
    follow(phone, link(phone, "Account"))
    phone.check("patient-account")


def test_an_admin_changes_settings_and_reads_the_audit_log(browse, clinic):
    page = browse(clinic.admin.email, expected_status=(404, 422))
    follow(page, link(page, "Settings"))
    fill(page, ahi_high="20")
    follow(page, button(page, "Save thresholds"))
    assert clinic.admin.get("/clinic/thresholds")["own"] == {"ahi_high": 20}
    fill(page, time_zone="Mars/Olympus", url="https://receiver.invalid/")
    button(page, "Save clinic").click()
    expect(page.locator("label .error")).to_have_text(re.compile("^Must be an IANA time zone"))
    button(page, "Add webhook").click()
    expect(page.get_by_text("NIGHTWAVE_WEBHOOK_ORIGINS")).to_be_visible()
    page.check("settings")
    fill(page, url=WEBHOOK_ORIGIN)
    button(page, "Add webhook").click()
    assert shown_once(page).startswith("whsec_")

    clinic.admin.call("DELETE", f"/patients/{clinic.patient('Leaving')}")
    follow(page, link(page, "Audit log"))
    follow(page, link(page, "Patients' data"))
    expect(page.locator("tbody tr").first).to_contain_text(
        re.compile(r"Erased the patient.*An erased patient", re.DOTALL)
    )
    expect(page.locator("tbody")).not_to_contain_text("webhook")
    page.goto("/no/such/page")
    page.check("error")
    page.goto("/api/v1/docs")
    expect(page.get_by_text("/api/v1/worklist").first).to_be_visible()
