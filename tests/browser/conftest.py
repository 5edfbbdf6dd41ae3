"""Real Chromium on the real stack. Any error in its console fails the test."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.platform.support import PASSWORD, WAIT_S

SIZES = {"desktop": {"width": 1280, "height": 800}, "phone": {"width": 375, "height": 740}}
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def chromium():
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if program is None:
        pytest.skip("needs chromium on the PATH")
    expect.set_options(timeout=WAIT_S * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(params=SIZES)
def browse(request, chromium, stack):
    """Opens a browser of its own, signed in as `email` if one is given."""
    errors, contexts = [], []

    def check_width(page):
        if page.evaluate(
            "document.documentElement.scrollWidth > document.documentElement.clientWidth"
        ):
            errors.append(f"{page.url} is wider than the screen")

    def open_browser(email=None, password=PASSWORD, *, expected_status=None):
        context = chromium.new_context(
            base_url=stack.url, viewport=SIZES[request.param], timezone_id="UTC"
        )
        context.set_default_timeout(WAIT_S * 1000)
        contexts.append(context)
        page = context.new_page()

        def on_console(message):
            if message.type == "error" and f"status of {expected_status}" not in message.text:
                errors.append(message.text)

        page.on("console", on_console)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("dialog", lambda dialog: dialog.accept())
        page.check_width = lambda: check_width(page)
        if email is not None:
            page.goto("/")
            page.get_by_label("Email").fill(email)
            page.get_by_label("Password").fill(password)
            page.keyboard.press("Enter")
            expect(page.get_by_role("navigation", name="Main")).to_be_visible()
            page.wait_for_load_state()
        return page

    yield open_browser
    for context in contexts:
        context.close()
    assert errors == []
