"""What the live ward says of beds without a sleeper's breathing."""

import re
from datetime import timedelta

import numpy as np
from playwright.sync_api import expect

from nightwave import clock
from nightwave.clock import to_us
from nightwave.wire.cutting import as_tracks, cut_tracks
from tests.analysis.radars import flagged, noise
from tests.platform.support import RATE_HZ, blocks_of, receive_epochs, steady


def test_the_ward_tells_no_data_a_machine_and_an_empty_bed_apart(browse, clinic):
    person, count = steady(5), 30 * 60 * RATE_HZ
    hiss = np.random.default_rng(0).normal(0, 0.002, count)
    signals = {
        "In bed": steady(30),
        "Bed empty": hiss,
        "Not a person's breathing": np.sin(np.arange(count) * 2 * np.pi / (4 * RATE_HZ)) + hiss,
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


def test_the_ward_asks_for_aiming_where_the_sensor_sees_somebody_and_no_breathing(browse, clinic):
    patient, start = clinic.patient(), clock.now() - timedelta(minutes=15)
    device, page = clinic.device(patient), browse(clinic.clinician.email)
    page.goto("/ward")
    device.send(list(cut_tracks(as_tracks(flagged(5, noise(10))), 1, to_us(start), 30, last=False)))
    now = page.locator("[data-patient] .now")
    expect(now).to_contain_text(re.compile("Weak signal.*aim the sensor", re.S))
    page.reload()
    expect(now).to_contain_text("Weak signal")


def test_a_card_follows_the_socket_and_is_fetched_only_when_its_hypnogram_is_full(browse, clinic):
    patient = clinic.patient()
    device, start = clinic.device(patient), clock.now() - timedelta(minutes=25.5)
    values = np.concatenate([steady(14), np.full(5 * 60 * RATE_HZ, np.nan, np.float32)])
    blocks = blocks_of(values, start, block_s=30)
    with clinic.admin.watch(after=0) as live:
        device.send(blocks[:10])
        receive_epochs(live, 10)
    page, fetched = browse(clinic.clinician.email), []
    page.on("request", lambda request: request.url.endswith("/bed") and fetched.append(request))
    page.goto("/ward")
    card = page.locator("[data-patient]")
    expect(card).to_contain_text(re.compile("Stale: 2[01] min ago"))

    def picture():
        return card.evaluate("""card => ({
            words: card.querySelector(".now").textContent.trim().split(/\\s+/),
            key: card.querySelector(".key").className,
            trace: card.querySelector(".trace").getAttribute("d"),
            description: card.querySelector(".night-so-far .chart").ariaLabel,
            stages: Array.from({ length: 40 }, (_, epoch) =>
                [...card.querySelectorAll("[data-epoch]")].filter((path) => [8, 24, 40, 56].some(
                    (y) => path.isPointInFill(new DOMPoint(30 * epoch + 15, y)),
                )).map((path) => path.getAttribute("class")).join()),
        })""")

    for stop, words in ((28, "breaths/min"), (30, "No data")):
        device.send(blocks[:stop])
        expect(card.locator("[data-end-s]")).to_have_attribute("data-end-s", str(30 * stop))
        expect(card.locator(".now")).to_contain_text(words)
    expect(card).to_contain_text(re.compile("Stale: 1[01] min ago"))
    assert not fetched
    page.check("ward-followed")
    followed = picture()
    assert followed["stages"][27] in ("stage-wake", "stage-light", "stage-deep", "stage-rem")
    assert followed["stages"][29:31] == ["stage-unscored", ""]
    page.reload()
    expect(page.locator("#connection")).to_have_text("Live")
    assert picture() == followed

    device.send(blocks_of(steady(10.5), start + timedelta(minutes=15), block_s=30))
    expect(card.locator("[data-end-s]")).to_have_attribute("data-end-s", str(30 * 51))
    expect(card).not_to_contain_text("Stale")
    assert len(fetched) == 1
