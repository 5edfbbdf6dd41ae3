"""A radar that is never switched off, from its frames to the clinic's alerts."""

import json
import struct
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import func, select

from nightwave import Recording, analyze, wire
from nightwave.clock import to_us
from nightwave.signal.frames import Kind
from nightwave.wire.cutting import as_tracks, cut_tracks
from nightwave_node._drivers import DRIVERS
from nightwave_node._recorder import Recorder
from nightwave_node._resample import Resampler
from nightwave_node.outbox import Outbox
from nightwave_node.uplink import Uplink
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.tables import Device, Job, LiveEpochRow, Revision, Stream
from tests.analysis.radars import RATE_HZ, flagged, noise, radar_wave, with_drops
from tests.analysis.signals import breathing, paused
from tests.node.radars import bha2, bha2_wave
from tests.platform.recordings import as_edf, minutes_of, sign, uploaded
from tests.platform.support import EVENING, LONG_AGO, WAIT_S, blocks_of
from tests.platform.waiting import wait_for

CALM = breathing(3 * 3600 + 600).values


@dataclass
class FakeClock:
    began_s: float
    elapsed_s: float = 0
    boot_id: str = "boot"

    def steady_s(self):
        return self.elapsed_s

    def wall_s(self):
        return self.began_s + self.elapsed_s


def record(day, began_s, outbox):
    """Pass a day through the driver and the recorder, a second of the module's frames at a time."""
    driver, clock = DRIVERS["mr60bha2"](), FakeClock(began_s)
    # Thousands of blocks are written here, and none has to outlive a power cut.
    outbox._db.execute("PRAGMA synchronous = OFF")
    recorder = Recorder(outbox, Resampler(driver.max_period_s), clock)
    recorder.settle_clock()
    empty = bha2(0x0F09, b"\0\0") + bha2(0x0A15, bytes(4)) + bha2_wave(0) * RATE_HZ
    seen = bha2(0x0F09, b"\1\0") + bha2(0x0A15, struct.pack("<f", 60))
    for flag, values in zip(day.presence.values, day.values.reshape(-1, RATE_HZ), strict=True):
        clock.elapsed_s += 1
        frames = seen + b"".join(map(bha2_wave, values.tolist())) if flag else empty
        recorder.add(clock.elapsed_s, driver.hear(frames))
        recorder.record()
    recorder.record(final=True)


@pytest.fixture
def settled(clinic, db):
    """A patient's nights and all their alerts, once every block has been gone through."""

    def look(patient, device_id, count):
        stream = (
            select(Stream).filter_by(device_id=device_id).execution_options(populate_existing=True)
        )

        def is_done():
            own = db.scalars(stream).one()
            return own.changed_from_us is None and own.survey_from_us is None

        wait_for("the search", is_done, WAIT_S)
        nights = clinic.nights(patient, count) if count else []
        job = db.query(Job).filter_by(kind=JobKind.UPDATE_ALERTS, subject=patient)
        wait_for("the alerts", lambda: not job.count(), WAIT_S)
        assert len(clinic.admin.get(f"/patients/{patient}/nights")["items"]) == count
        alerts = clinic.admin.get(f"/patients/{patient}/alerts")["items"]
        return nights, {each["concern"]: each["reason"] for each in alerts}

    return look


def live_states(db, patient, count):
    own = select(LiveEpochRow.evidence, LiveEpochRow.present).filter_by(patient_id=patient)
    staged = select(func.count()).select_from(own.subquery())
    wait_for("the live epochs", lambda: db.scalar(staged) >= count, WAIT_S)
    return [tuple(row) for row in db.execute(own.order_by(LiveEpochRow.start_at))]


def send(device, recording, start=EVENING):
    device.send(list(cut_tracks(as_tracks(recording), 1, to_us(start), 300, last=False)))


def say(device, db, software):
    device.report(json.dumps({"online": True, "software": software}))
    said = select(Device.status["software"].as_string()).filter_by(id=device.id)
    wait_for("the status", lambda: db.scalar(said) == software, WAIT_S)


def with_nan(recording, **options):
    """Blocks as release 0.1.0's node makes them: no flag, and NaN while it is off."""
    values = np.where(
        recording.presence.values.repeat(RATE_HZ), recording.values, np.float32("nan")
    )
    return blocks_of(values, options.pop("start", EVENING), block_s=300, rate_hz=RATE_HZ, **options)


@pytest.mark.whole_stack
def test_a_day_of_frames_gives_one_night_with_the_figures_of_its_file(
    reference_data, clinic, db, settled, tmp_path
):
    wave, patient = radar_wave(reference_data, "a01"), clinic.patient()
    began = datetime.fromtimestamp(time.time() // 60 * 60 - 25 * 3600 + 7, UTC)
    credentials = clinic.admin.new_bed(patient, "Bedside", LONG_AGO)
    with Outbox(tmp_path / "outbox") as outbox:
        record(flagged(600, wave, 348), began.timestamp(), outbox)
        with Uplink(credentials, outbox) as uplink:
            assert uplink.drain(WAIT_S)
    (night,), alerts = settled(patient, credentials.device_id, 1)

    report, expected = (
        clinic.admin.get(f"/nights/{night['id']}/report"),
        analyze(Recording(wave, RATE_HZ)),
    )
    entry = datetime.fromisoformat(night["starts_at"]) - began
    assert entry / timedelta(minutes=1) == pytest.approx(600, abs=0.5)
    assert (report["severity"], report["unsupported"]) == ("severe", {})
    assert report["ahi"] == pytest.approx(expected.ahi, abs=0.5)
    for figure in ("tib_min", "sol_min", "se_percent"):
        assert report["statistics"][figure] == pytest.approx(
            getattr(expected.statistics, figure), abs=0.5
        )
    assert report["statistics"]["rem_latency_min"] is not None
    assert alerts.keys() == {"high_ahi"}
    live = live_states(db, patient, 2880)
    assert set(live[:1199] + live[2190:]) == {("empty", False)}
    assert {present for _, present in live[1201:2183]} == {True}


@pytest.mark.parametrize("late_s", [7, 22])
def test_a_nights_epochs_count_from_going_to_bed(reference_data, clinic, settled, late_s):
    wave, patient = radar_wave(reference_data, "slp60"), clinic.patient()
    device, began = clinic.device(patient), EVENING.replace(second=late_s)
    send(device, flagged(40, wave, 40), began)
    (night,), _ = settled(patient, device.id, 1)
    report = clinic.admin.get(f"/nights/{night['id']}/report")
    assert datetime.fromisoformat(report["start"]) == began + timedelta(minutes=40)
    assert report["stages"] == analyze(flagged(wave)).stages


@pytest.mark.whole_stack
def test_a_released_nodes_nan_is_an_empty_bed_and_hides_no_apnea(clinic, db, settled):
    night = flagged(paused(breathing(3 * 3600), 150, 30).values)
    expected, patient = analyze(night), clinic.patient()
    drops = [(12_000 + end_s - 19, 12_000 + end_s) for end_s in range(150, 3 * 3600, 150)]
    device = clinic.device(patient)
    say(device, db, "nightwave 0.1.0")
    device.send(with_nan(with_drops(flagged(200, night.values, 200), drops)))
    (found,), alerts = settled(patient, device.id, 1)
    assert (found["summary"]["unsupported"], alerts.keys()) == ({}, {"high_ahi"})
    assert found["summary"]["ahi"] == pytest.approx(expected.ahi, abs=1.5)
    assert found["summary"]["sol_min"] == pytest.approx(expected.statistics.sol_min, abs=1.5)
    assert set(live_states(db, patient, 1160)[:399]) == {("empty", False)}


def test_its_blocks_keep_their_meaning_whenever_it_says_what_it_is(clinic, db, settled):
    patient = clinic.patient()
    device = clinic.device(patient)
    device.send(with_nan(flagged(60, CALM[:42_000], 30)))
    (night,), _ = settled(patient, device.id, 1)
    assert night["summary"]["sol_min"] is None

    say(device, db, "nightwave 0.1.0")
    clinic.nights(patient, 1, lambda nights: nights[0]["summary"]["sol_min"] is not None)
    say(device, db, "another maker 2")
    device.send(with_nan(flagged(60, CALM[:42_000], 30), start=EVENING + timedelta(hours=12)))
    first, second = settled(patient, device.id, 2)[0]
    assert (first["summary"]["sol_min"] is None, second["summary"]["sol_min"] is None) == (
        False,
        True,
    )


def test_a_gap_in_a_file_that_a_released_node_replays_stays_a_gap(clinic, db):
    patient = clinic.patient()
    device = clinic.device(patient)
    say(device, db, "nightwave 0.1.0")
    device.send(with_nan(flagged(CALM[:12_000], 20, CALM[12_000:24_000]), last=True))
    report = clinic.admin.get(f"/nights/{clinic.nights(patient, 1)[0]['id']}/report")
    assert set(report["epoch_evidence"][41:79]) == {"no_data"}


@pytest.mark.parametrize(
    ("sender", "alerts"),
    [
        ("flag", set()),
        ("flag alone", set()),
        ("nightwave 0.1.0", set()),
        ("other", {"poor_signal"}),
    ],
)
@pytest.mark.whole_stack
def test_a_night_away_from_home_raises_no_alert(clinic, db, settled, sender, alerts):
    patient, away = clinic.patient(), flagged(300)
    device = clinic.device(patient)
    if sender == "flag":
        send(device, away)
    elif sender == "flag alone":
        device.send(
            blocks_of(away.presence.values, EVENING, block_s=300, kind=Kind.PRESENCE, rate_hz=1)
        )
    else:
        say(device, db, sender)
        device.send(with_nan(away))
    assert settled(patient, device.id, 0)[1].keys() == alerts
    assert set(live_states(db, patient, 600)) == {("no_data", None) if alerts else ("empty", False)}


@pytest.mark.whole_stack
def test_hours_of_weak_signal_make_no_night_and_ask_for_aiming(clinic, db, settled):
    patient = clinic.patient()
    device = clinic.device(patient)
    send(device, flagged(20, noise(240), 20))
    _, alerts = settled(patient, device.id, 0)
    assert "Weak signal" in alerts["poor_signal"] and "Aim the sensor" in alerts["poor_signal"]
    assert {present for _, present in live_states(db, patient, 560)[41:519]} == {True}


@pytest.mark.parametrize("is_released", [False, True])
def test_weak_hours_do_not_split_a_night(clinic, db, settled, is_released):
    patient, day = clinic.patient(), flagged(20, CALM[:36_000], noise(200), CALM[36_000:72_000], 20)
    device = clinic.device(patient)
    if is_released:
        say(device, db, "nightwave 0.1.0")
    device.send(with_nan(day)) if is_released else send(device, day)
    (night,), alerts = settled(patient, device.id, 1)
    assert minutes_of(night) == pytest.approx((20, 340), abs=1)
    assert night["summary"]["weak_min"] == pytest.approx(200, abs=10)
    assert "mostly for a weak signal" in alerts["poor_signal"]


def test_a_flag_that_sticks_on_after_a_night_neither_prolongs_it_nor_alerts(clinic, settled):
    patient = clinic.patient()
    device = clinic.device(patient)
    send(device, flagged(20, CALM, noise(240), 20))
    (night,), alerts = settled(patient, device.id, 1)
    assert (minutes_of(night), alerts) == (pytest.approx((20, 210), abs=3), {})
    report = clinic.admin.get(f"/nights/{night['id']}/report")
    assert report["statistics"]["sol_min"] is not None
    assert any("may have been weak" in each for each in report["warnings"])


def test_an_uploaded_files_flag_counts_as_in_the_file(clinic):
    source = flagged(40, CALM[:42_000], 5, CALM[42_000:60_000], 25)
    (night,) = uploaded(clinic, clinic.patient(), as_edf(source))["nights"]
    assert (night["summary"]["tib_min"], night["summary"]["out_of_bed_min"]) == (105, 5)


def test_presence_is_kind_11_and_may_come_as_json(clinic):
    block = {
        "v": 1,
        "boot": 1,
        "seq": 0,
        "start": EVENING.isoformat(),
        "rate_hz": 1,
        "kind": "presence",
    }
    message = json.dumps(block | {"values": [1, 0, None]}).encode()
    assert clinic.device(clinic.patient()).ask(message).seqs == [0]
    binary = wire.encode(wire.decode(message))
    assert binary[3] == 11
    np.testing.assert_array_equal(wire.decode(binary).values, [1, 0, np.nan])


def test_a_night_that_was_signed_before_its_flag_was_read_needs_no_new_review(clinic, db, settled):
    patient = clinic.patient()
    device = clinic.device(patient)
    device.send(with_nan(flagged(60, CALM[:42_000], 30), start=EVENING.replace(second=7)))
    (night,), _ = settled(patient, device.id, 1)
    sign(clinic, night)
    say(device, db, "nightwave 0.1.0")
    newer = select(Revision.awaits_review).filter_by(night_id=night["id"], signed_at=None)
    assert wait_for("the new analysis", lambda: db.scalars(newer).all(), WAIT_S) == [False]
