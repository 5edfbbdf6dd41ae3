"""Real Chromium on the real stack. Any error in its console fails the test."""

import os
import shutil
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.platform.support import PASSWORD, WAIT_S

SIZES = {"desktop": {"width": 1366, "height": 768}, "phone": {"width": 375, "height": 740}}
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


def axe_violations(page):
    """One line for each element of the page, as it stands, that breaks one of axe's rules."""
    return [
        f"{violation['id']} at {node['target']}: {node['failureSummary']}"
        for violation in Axe().run(page).response["violations"]
        for node in violation["nodes"]
    ]


@pytest.fixture(params=SIZES)
def width(request):
    """Runs a test at both widths, and is "desktop" or "phone"."""
    return request.param


@pytest.fixture
def browse(width, chromium, stack):
    """Opens a browser of its own, signed in as `email` if one is given.

    `page.check(name)` fails the test at its end if the page as it stands is wider than the screen
    or breaks a rule of axe. It saves a screenshot if NIGHTWAVE_SCREENSHOTS names a folder.
    The page's questions are collected in `page.questions` and answered with `page.agrees`.
    `expected_status` is the HTTP error, or the several, that the test brings about on purpose.
    """
    errors, contexts = [], []

    def check_width(page):
        if page.evaluate(
            "document.documentElement.scrollWidth > document.documentElement.clientWidth"
        ):
            errors.append(f"{page.url} is wider than the screen")

    def check(page, name=None):
        if name and (folder := os.environ.get("NIGHTWAVE_SCREENSHOTS")):
            whole = not page.locator("dialog[open]").count()
            page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=whole)
        check_width(page)
        errors.extend(f"{name or page.url}: {each}" for each in axe_violations(page))

    def open_browser(email=None, password=PASSWORD, *, expected_status=()):
        context = chromium.new_context(base_url=stack.url, viewport=SIZES[width], timezone_id="UTC")
        context.set_default_timeout(WAIT_S * 1000)
        contexts.append(context)
        page = context.new_page()
        statuses = [expected_status] if isinstance(expected_status, int) else expected_status

        def on_console(message):
            is_expected = any(f"status of {status}" in message.text for status in statuses)
            if message.type == "error" and not is_expected:
                errors.append(message.text)

        def on_question(dialog):
            page.questions.append(dialog.message)
            dialog.accept() if page.agrees else dialog.dismiss()

        page.questions, page.agrees = [], True
        page.on("console", on_console)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("dialog", on_question)
        page.check_width = lambda: check_width(page)
        page.check = lambda name=None: check(page, name)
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
    assert not errors, "\n".join(errors)
