"""The heart rate that a radar reports, from its bytes to the outbox."""

import math
import struct

import numpy as np
import pytest

from nightwave.signal.frames import Kind
from nightwave_node._drivers import DRIVERS
from nightwave_node._drivers.framing import Heard
from tests.node.radars import bha1, bha2, ti_wave
from tests.node.test_recorder import TRUE_S, Bedside, settled

REPORTS = {
    "mr60bha2": lambda per_min: bha2(0x0A15, struct.pack("<f", per_min)),
    "mr60bha1": lambda per_min: bha1(0x85, 0x02, bytes([per_min])),
    "iwr6843": lambda per_min: ti_wave(1, per_min),
}


@pytest.mark.parametrize("radar", REPORTS)
def test_a_heart_rate_is_read_once_and_zero_is_missing(radar):
    driver = DRIVERS[radar]()
    assert driver.feed(REPORTS[radar](64)) == []
    assert (driver.take_pulse(), driver.take_pulse()) == (64, None)
    driver.feed(REPORTS[radar](0))
    assert math.isnan(driver.take_pulse())


def test_an_empty_bed_has_no_heart_rate():
    driver = DRIVERS["mr60bha2"]()
    driver.feed(bha2(0x0F09, b"\0\0") + REPORTS["mr60bha2"](70))
    assert math.isnan(driver.take_pulse())


def test_heart_rates_go_out_beside_the_breathing_and_follow_the_clock_when_it_is_set(outbox):
    bedside = Bedside(outbox, wrong_by_s=-3600)
    for at_s in range(0, 150, 5):
        if at_s == 50:
            bedside.machine.wrong_by_s = 0
            bedside.recorder.settle_clock()
        if at_s < 100:
            bedside.recorder.add(bedside.machine.steady_s(), Heard([], 50 + at_s, None))
        bedside.live(5)
    bedside.recorder.record(final=True)

    blocks = bedside.blocks
    assert [block.seq for block in blocks] == list(range(len(blocks)))
    pulses = [block for block in blocks if block.kind is Kind.PULSE]
    times_s = np.concatenate([b.start_us / 1e6 - TRUE_S + np.arange(len(b.values)) for b in pulses])
    values = np.concatenate([block.values for block in pulses])
    np.testing.assert_allclose(times_s, np.arange(len(times_s)), atol=0.01)
    np.testing.assert_allclose(values[:100], 50 + times_s[:100], atol=5)
    assert np.isnan(values[103:]).all()


def test_presence_goes_out_each_second_also_while_the_wave_has_stopped(outbox):
    bedside = settled(outbox)
    for present in [True] * 6 + [False] * 6 + [None] * 12:
        bedside.recorder.add(bedside.machine.steady_s(), Heard([], None, present))
        bedside.live(5, "occupied" if present else "unplugged")
    flags = [block for block in bedside.blocks if block.kind is Kind.PRESENCE]
    assert [(b.start_us / 1e6 - TRUE_S, b.rate_hz) for b in flags[:2]] == [(0, 1), (30, 1)]
    values = np.concatenate([block.values for block in flags])
    assert values[:62].tolist() == [1] * 29 + [0] * 33
    assert np.isnan(values[62:]).all()
    assert bedside.blocks[-1].end_us <= (TRUE_S + 100) * 10**6
