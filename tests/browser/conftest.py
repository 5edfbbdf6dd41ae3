"""Real Chromium on the real stack. Any error in its console fails the test."""

import os
import shutil
from functools import partial
from pathlib import Path

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect, sync_playwright

from tests.platform.support import PASSWORD, WAIT_S

SIZES = {"desktop": {"width": 1366, "height": 768}, "phone": {"width": 375, "height": 740}}
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    # Chromium would draw its own address bar, as a web page, for every window.
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,InitialWebUI,"
    "WebUIReloadButton,PreloadTopChromeWebUI,SpareRendererForSitePerProcess,RenderDocument",
]
LAYOUT = """[
    document.documentElement.scrollWidth > document.documentElement.clientWidth,
    [...document.querySelectorAll("a, button, input, select, textarea, summary")]
        .filter((control) => control.checkVisibility())
        .map((control) => control.name || control.ariaLabel || control.textContent.trim()),
]"""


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
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE_SCRIPT)
    found = page.evaluate("axe.run({resultTypes: ['violations']}).then((all) => all.violations)")
    return [
        f"{violation['id']} at {node['target']}: {node['failureSummary']}"
        for violation in found
        for node in violation["nodes"]
    ]


def at_each_size(page):
    """Resizes the page to each screen in turn, and last to its own."""
    own = page.viewport_size
    for screen in sorted(SIZES, key=lambda screen: SIZES[screen] == own):
        page.set_viewport_size(SIZES[screen])
        page.evaluate("new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)))")
        yield screen


@pytest.fixture
def browse(browse_at, stack):
    """As `browse_at`, on the shared stack."""
    return partial(browse_at, stack.url)


@pytest.fixture
def browse_at(chromium):
    """Opens a browser of its own on one `screen`, signed in as `email` if one is given.

    `page.check(name)` looks at the page as it stands on both screens. It fails the test at its end
    if the page is wider than either, breaks a rule of axe, or hides a control on the phone. It
    saves screenshots if NIGHTWAVE_SCREENSHOTS names a folder.
    The page's questions are collected in `page.questions` and answered with `page.agrees`.
    `expected_status` is the HTTP error, or the several, that the test brings about on purpose.
    """
    errors, contexts = [], []

    def check(page, name=None, *, with_axe=True):
        controls = {}
        for screen in at_each_size(page):
            where = f"{name or page.url} on the {screen}"
            if name and (folder := os.environ.get("NIGHTWAVE_SCREENSHOTS")):
                whole = not page.locator("dialog[open]").count()
                page.screenshot(path=Path(folder, f"{name}-{screen}.png"), full_page=whole)
            is_too_wide, controls[screen] = page.evaluate(LAYOUT)
            if is_too_wide:
                errors.append(f"{where} is wider than the screen")
            if with_axe:
                errors.extend(f"{where}: {each}" for each in axe_violations(page))
        # A phone has no keys to list.
        if hidden := {*controls["desktop"]} - {*controls["phone"], "Keys"}:
            errors.append(f"{name or page.url} hides {hidden} on the phone")

    def open_browser(url, email=None, password=PASSWORD, *, screen="desktop", expected_status=()):
        context = chromium.new_context(base_url=url, viewport=SIZES[screen], timezone_id="UTC")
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
        page.check_width = lambda: check(page, with_axe=False)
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
