"""docs/tutorial.md, followed as it is written: its commands, and its controls in their order."""

import os
import re
import subprocess
from datetime import timedelta
from pathlib import Path

from playwright.sync_api import expect

from nightwave import clock
from tests.browser.steps import downloaded, follow, opened
from tests.deploy.support import PATH
from tests.platform.reviewing import pdf_text
from tests.platform.waiting import wait_for

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
EMAIL, PASSWORD = "doctor@example.org", "heron kettle viaduct plum"


class Reader:
    """Does each step on the control that the tutorial next names in bold."""

    def __init__(self, page):
        self.page, self.names = page, iter(re.findall(r"\*\*(.+?)\*\*", TUTORIAL))

    def control(self):
        name = next(self.names)
        button, link = (self.page.get_by_role(r, name=name, exact=True) for r in ("button", "link"))
        return button.or_(link)

    def field(self):
        return self.page.get_by_label(re.compile(rf"^\s*{next(self.names)}")).filter(visible=True)

    def enter(self, *texts):
        for text in texts:
            self.field().fill(text)

    def go(self):
        follow(self.page, self.control())


def test_the_tutorial_leads_from_nothing_to_a_signed_report(browse_at, tmp_path):
    up, sending = re.findall(r"```sh\n(.*?)```", TUTORIAL, re.DOTALL)
    env = os.environ | {"PATH": PATH, "NIGHTWAVE_DATA_DIR": str(tmp_path / "home")}
    terminal = {"cwd": tmp_path, "env": env, "text": True}
    with subprocess.Popen(up.split(), stdout=subprocess.PIPE, **terminal) as platform:
        try:
            banner = platform.stdout.readline() + platform.stdout.readline()
            url, *login = re.search(r"at (\S+)\s+Login: +(\S+) / (\S+)", banner).groups()
            page = browse_at(url)
            page.goto("/")
            reader = Reader(page)
            reader.enter(*login)
            reader.go()

            reader.go()
            reader.control().click()
            reader.enter("Dr Doe", EMAIL)
            reader.control().click()
            address = page.locator("dialog[open] output").first
            expect(address).to_contain_text(url)
            link = address.inner_text()
            reader.go()
            reader.go()
            reader.go()
            page.goto(link)
            reader.enter(PASSWORD)
            reader.control().click()
            reader.go()
            page.get_by_label("Email").fill(EMAIL)
            page.get_by_label("Password").fill(PASSWORD)
            follow(page, page.get_by_role("button", name="Sign in"))

            reader.control().click()
            reader.enter("First Sleeper")
            reader.field().check()
            reader.go()

            reader.go()
            reader.control().click()
            reader.enter("Bedside")
            (tmp_path / "device.json").write_bytes(downloaded(page, reader.control()))
            reader.go()
            reader.control().click()
            patient = page.locator("option", has_text="First Sleeper").get_attribute("value")
            reader.field().select_option(patient)
            reader.enter(f"{clock.now() - timedelta(days=1):%Y-%m-%dT%H:%M}")
            reader.go()

            subprocess.run(["sh", "-ec", sending], check=True, **terminal)

            reader.go()
            wait_for("the alert", lambda: page.reload() and page.locator(".alert").count())
            expect(page.locator(".alert")).to_contain_text("AHI")
            reader.go()
            follow(page, page.locator("tbody a[href^='/nights/']").first)
            expect(opened(page).get_by_label("Findings")).to_contain_text("severe")
            reader.control().click()
            expect(page.locator("#selection")).to_contain_text(" to ")
            reader.control().click()
            reader.enter("Severe apnea.", "Start CPAP.")
            reader.go()
            text = pdf_text(downloaded(page, reader.control()))
            for words in ("Dr Doe", "Start CPAP.", "Simulated patient"):
                assert words in text
            assert list(reader.names) == []
            page.close()
        finally:
            platform.terminate()
    assert (tmp_path / "tutorial" / "stack.json").exists()
