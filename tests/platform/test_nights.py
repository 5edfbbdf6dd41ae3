from datetime import UTC, datetime, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from nightwave import clock, wire
from nightwave.analysis import analyze
from nightwave.signal.recording import Recording
from nightwave.wire.binary import verify
from nightwave_inference.detection import detect_nights
from nightwave_platform.store.signal.blocks import Arrival, store_blocks
from nightwave_platform.store.tables import Chunk, Night, Stream
from tests.platform.support import EVENING, RATE_HZ, blocks_of, sleeping, steady
from tests.platform.waiting import wait_for

BERLIN = ZoneInfo("Europe/Berlin")


def at(day, hour, minute=0):
    """In October 2025, when Berlin's clocks went back in the night to the 26th."""
    return datetime(2025, 10, day, hour, minute, tzinfo=BERLIN).astimezone(UTC)


def all_day(start, end, stays):
    """A sensor that never stops: noise from the empty bed, breathing during each stay."""
    count = round((end - start).total_seconds() * RATE_HZ)
    values = np.random.default_rng(1).normal(0, 0.02, count).astype(np.float32)
    for entry, leaving in stays:
        stay = steady((leaving - entry).total_seconds() / 60)
        first = round((entry - start).total_seconds() * RATE_HZ)
        values[first : first + len(stay)] = stay
    return blocks_of(values, start, block_s=300)


def assert_nights(nights, expected):
    assert [(night["date"], night["is_main"]) for night in nights] == [
        each[:2] for each in expected
    ]
    for night, (_, _, start, end) in zip(nights, expected, strict=True):
        for name, moment in (("starts_at", start), ("ends_at", end)):
            assert abs(datetime.fromisoformat(night[name]) - moment) <= timedelta(minutes=5)


def test_three_days_with_a_nap_bathroom_trips_and_a_clock_change(clinic):
    patient = clinic.patient(time_zone="Europe/Berlin")
    stays = [
        (at(24, 23), at(25, 3)),
        (at(25, 3, 12), at(25, 7)),
        (at(25, 14), at(25, 14, 50)),
        (at(25, 21, 30), at(25, 21, 34)),
        (at(25, 22, 30), at(26, 5)),
        (at(26, 5, 25), at(26, 7)),
        (at(27, 0, 30), at(27, 8)),
    ]
    clinic.device(patient).send(all_day(at(24, 12), at(27, 12), stays))
    nights = clinic.nights(patient, 4)
    assert_nights(
        nights,
        [
            ("2025-10-25", True, at(24, 23), at(25, 7)),
            ("2025-10-25", False, at(25, 14), at(25, 14, 50)),
            ("2025-10-26", True, at(25, 22, 30), at(26, 7)),
            ("2025-10-27", True, at(27, 0, 30), at(27, 8)),
        ],
    )
    # 22:30 to 07:00 by the clock, and an hour more.
    assert nights[2]["summary"]["tib_min"] == pytest.approx(570, abs=10)
    assert nights[2]["summary"]["unscored_min"] == pytest.approx(25, abs=10)


def test_a_day_sleeper_gets_one_night_a_day_across_noon(clinic):
    patient = clinic.patient(time_zone="Europe/Berlin")
    stays = [(at(25, 4), at(25, 14)), (at(26, 9), at(26, 17))]
    clinic.device(patient).send(all_day(at(25, 0), at(26, 20), stays))
    assert_nights(
        clinic.nights(patient, 2),
        [("2025-10-25", True, *stays[0]), ("2025-10-26", True, *stays[1])],
    )


def test_the_stored_report_is_the_one_that_analyze_gives(clinic):
    values = sleeping(200)
    night = clinic.night(clinic.patient(), values)
    expected = analyze(Recording(values, RATE_HZ, EVENING)).model_dump(mode="json")
    assert clinic.admin.get(f"/nights/{night['id']}/report") == expected


def test_late_data_joins_two_halves_into_a_new_revision_of_one_night(clinic):
    patient = clinic.patient()
    device = clinic.device(patient)
    blocks = blocks_of(steady(450), EVENING, block_s=300)
    # Too far apart for an outage within one night.
    device.send(blocks[:8] + blocks[82:])
    first, second = clinic.nights(patient, 2)
    early_report = clinic.admin.get(f"/nights/{first['id']}/report")

    device.send(blocks[8:82])
    (night,) = clinic.nights(patient, 1, lambda nights: nights[0]["summary"]["unscored_min"] < 5)
    assert (night["id"], night["is_main"]) == (first["id"], True)
    assert night["revision"] > first["revision"]
    assert clinic.admin.get(f"/nights/{second['id']}")["status"] == "superseded"
    assert (
        clinic.admin.get(f"/nights/{night['id']}/report", revision=first["revision"])
        == early_report
    )

    clinic.admin.post(f"/nights/{night['id']}/analysis")
    assert clinic.nights(patient, 1)[0]["revision"] == night["revision"]


def test_giving_a_device_to_the_next_patient_moves_no_night(clinic):
    first, second = clinic.patient("First"), clinic.patient("Second")
    device = clinic.device(first)
    device.send(blocks_of(steady(30), EVENING, last=True))
    clinic.nights(first, 1)

    path = f"/devices/{device.id}/assignments"
    backdated = {"patient_id": second, "starts_at": EVENING.isoformat()}
    assert clinic.admin.request("POST", path, json=backdated).status_code == 409
    clinic.admin.post(path, patient_id=second)
    # An earlier night that was still in the outbox, and one of the new patient.
    device.send(blocks_of(steady(30), EVENING + timedelta(days=1), last=True))
    device.send(blocks_of(steady(30), clock.now() + timedelta(seconds=5), last=True))
    assert [night["date"] for night in clinic.nights(first, 2)] == ["2025-01-11", "2025-01-12"]
    assert len(clinic.nights(second, 1)) == 1


def test_signal_from_before_an_assignment_becomes_a_night_when_it_is_backdated(clinic):
    patient, device = clinic.patient(), clinic.device()
    device.send(blocks_of(steady(30), EVENING, last=True))
    clinic.admin.post(
        f"/devices/{device.id}/assignments", patient_id=patient, starts_at="2025-01-01T00:00:00Z"
    )
    assert clinic.nights(patient, 1)[0]["summary"]["tib_min"] == 30


def test_a_two_minute_recording_gets_a_report_but_no_ahi(clinic):
    night = clinic.night(clinic.patient(), steady(2))
    assert (night["summary"]["tib_min"], night["summary"]["ahi"], night["is_main"]) == (
        2,
        None,
        False,
    )


def test_waveform_ranges(clinic):
    values = steady(20)
    values[1500:1600] = np.nan
    path = f"/nights/{clinic.night(clinic.patient(), values)['id']}/waveform"
    exact = clinic.admin.get(path, from_s=290, to_s=310)
    assert (exact["start_s"], exact["step_s"]) == (290, 0.2)
    np.testing.assert_array_equal(np.array(exact["high"], np.float32), values[1450:1550])
    envelope = clinic.admin.get(path, from_s=600, points=10)
    assert envelope["low"] == values[3000:].reshape(10, -1).min(axis=1).tolist()
    assert clinic.admin.get(path, from_s=5000)["low"] == []


def test_a_night_that_cannot_be_analysed_fails_visibly_and_blocks_no_other(clinic, db):
    broken = clinic.night(clinic.patient(), steady(15))
    stream = db.scalar(select(Night.stream_id).where(Night.id == UUID(broken["id"])))
    db.execute(update(Chunk).where(Chunk.stream_id == stream).values(data=b"\x01damaged"))
    assert clinic.admin.post(f"/nights/{broken['id']}/analysis")["status"] == "analysing"

    assert clinic.night(clinic.patient(), steady(15))["status"] == "ready"
    failed = wait_for(
        "failure", lambda: (n := clinic.admin.get(f"/nights/{broken['id']}"))["error"] and n
    )
    assert (failed["status"], failed["revision"]) == ("failed", 1)


@pytest.mark.parametrize(("empty_min", "least_s", "most_s"), [(0, 540, 600), (8, 30, 390)])
def test_an_open_night_is_looked_at_again_when_it_can_close(clinic, empty_min, least_s, most_s):
    device, now = clinic.device(clinic.patient()), clock.now()
    entry = now - timedelta(minutes=45)
    blocks = all_day(entry, now, [(entry, now - timedelta(minutes=empty_min))])
    unhurried = {"survey_every_s": 600, "night_settle_s": 600}
    settings = clinic.stack.settings.model_copy(update=unhurried)
    # Never committed, so that the stack's own hurried workers do not see it.
    with clinic.stack.engine.connect() as connection:
        connection.begin()
        db = Session(connection, join_transaction_mode="create_savepoint", expire_on_commit=False)
        stream_id = db.scalar(select(Stream.id).filter_by(device_id=device.id))
        arrivals = [Arrival(stream_id, verify(wire.encode(b)), b.end_us) for b in blocks]
        store_blocks(db, arrivals, 600)
        assert least_s <= detect_nights(db, settings, str(stream_id)) <= most_s
