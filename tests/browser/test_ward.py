"""What the live ward says of beds without a sleeper's breathing."""

import re
from datetime import timedelta

import numpy as np
from playwright.sync_api import expect

from nightwave import clock
from tests.platform.support import RATE_HZ, blocks_of, steady


def test_the_ward_tells_no_data_a_machine_and_an_empty_bed_apart(browse, clinic):
    person, count = steady(5), 30 * 60 * RATE_HZ
    noise = np.random.default_rng(0).normal(0, 0.002, count)
    signals = {
        "In bed": steady(30),
        "Bed empty": noise,
        "Not a person's breathing": np.sin(np.arange(count) * 2 * np.pi / (4 * RATE_HZ)) + noise,
        "No data": np.full(count, np.nan),
    }
    patients = {
        words: clinic.patient(f"Bed {n}", record_number=f"R{n}")
        for n, words in enumerate(signals, 1)
    }
    devices = {words: clinic.device(patient) for words, patient in patients.items()}
    page = browse(clinic.clinician.email)
    page.clock.install()
    page.goto("/ward")
    for words, values in signals.items():
        values = np.concatenate([person, values], dtype=np.float32)
        devices[words].send(blocks_of(values, clock.now() - timedelta(minutes=35), block_s=300))
    for words, patient in patients.items():
        card = page.locator(f'[data-patient="{patient}"]')
        expect(card.locator(".silent")).to_be_hidden()
        expect(card.locator(".now")).to_contain_text(words)
        if words != "In bed":
            expect(card.locator(".now")).not_to_contain_text(re.compile("Awake|Wake|breaths/min"))
    expect(card).to_contain_text("No. R4")
    page.check("ward-evidence")

    page.clock.set_system_time(clock.now() + timedelta(minutes=3))
    expect(page.get_by_text("No data now.").locator("visible=true")).to_have_count(len(signals))
    page.check("ward-silent")
