"""What a person does on any page."""

import re

from playwright.sync_api import expect


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def follow(page, control):
    """Click, and wait until the page that follows has loaded its scripts."""
    # Or the load that is awaited could be that of the page which holds the control.
    control.wait_for()
    page.wait_for_load_state()
    with page.expect_event("load"):
        control.click()


def fill(page, **fields):
    for name, value in fields.items():
        page.locator(f"[name={name}]:visible").fill(value)


def shown_once(page):
    """Read the secret in the dialog that answers a form, and close it."""
    output = page.locator("dialog[open] output").first
    expect(output).to_be_attached()
    secret = output.inner_text()
    follow(page, button(page, "Done"))
    return secret


def downloaded(page, control):
    with page.expect_download() as download:
        control.click()
    return download.value.path().read_bytes()


def opened(page, path=None):
    """Wait until a night's page has its signals, and so takes commands."""
    if path:
        page.goto(path)
    expect(page.locator("canvas")).to_have_accessible_name(re.compile("Signals: "))
    return page
