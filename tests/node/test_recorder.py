"""Hours pass here on a stand-in for the machine's clocks."""

import time
from dataclasses import dataclass

import numpy as np
import pytest

from nightwave import wire
from nightwave.signal.frames import Kind
from nightwave_node._drivers.framing import Heard
from nightwave_node._recorder import Recorder
from nightwave_node._resample import Resampler

TRUE_S = 1_800_000_000
HOUR_S = 3600


@dataclass
class Machine:
    elapsed_s: float = 0
    wrong_by_s: float = 0
    drift: float = 0
    boot_id: str = "first"
    booted_at_s: float = -30

    def steady_s(self):
        return (self.elapsed_s - self.booted_at_s) * (1 + self.drift)

    def wall_s(self):
        return TRUE_S + self.elapsed_s + self.wrong_by_s


class Bedside:
    """Each sample's value is the true time at which it was measured."""

    def __init__(self, outbox, **machine):
        # Thousands of blocks are written here, and none has to outlive a power cut.
        outbox._db.execute("PRAGMA synchronous = OFF")
        self.outbox, self.machine = outbox, Machine(**machine)
        self.start()

    def start(self):
        self.recorder = Recorder(self.outbox, Resampler(0.5), self.machine)

    def live(self, seconds, bed="occupied"):
        for _ in range(seconds // 5):
            self.machine.elapsed_s += 5
            values = self.machine.elapsed_s - np.arange(10)[::-1] / 2
            if bed != "unplugged":
                samples = [np.nan] * 10 if bed == "empty" else list(values)
                present = False if bed == "nobody" else None
                self.recorder.add(self.machine.steady_s(), Heard(samples, None, present))
            self.recorder.record()

    @property
    def blocks(self):
        return [wire.decode(entry.message) for entry in self.outbox.oldest(10**6, 10**9)]

    @property
    def joins_s(self):
        blocks = self.blocks
        return (np.array([b.start_us for b in blocks[1:]]) - [b.end_us for b in blocks[:-1]]) / 1e6

    @property
    def date_errors_s(self):
        errors_s = [b.start_us / 1e6 + 2 - TRUE_S - float(b.values[20]) for b in self.blocks]
        return np.array([error_s for error_s in errors_s if not np.isnan(error_s)])


def settled(outbox, **machine):
    bedside = Bedside(outbox, **machine)
    bedside.recorder.settle_clock()
    return bedside


@pytest.mark.parametrize("wrong_by_s", [-TRUE_S, -3 * 24 * HOUR_S, 5 * HOUR_S, 10**10])
def test_blocks_wait_for_the_clock_and_then_get_their_true_dates(outbox, wrong_by_s):
    bedside = Bedside(outbox, wrong_by_s=wrong_by_s)
    bedside.live(60)
    assert (len(outbox), bedside.blocks, bedside.recorder.clock_s) == (1, [], None)
    bedside.machine.wrong_by_s = 0
    bedside.recorder.settle_clock()
    bedside.live(60)
    assert [block.seq for block in bedside.blocks] == list(range(4))
    assert [len(block.values) for block in bedside.blocks] == [300, 250, 300, 300]
    assert set(bedside.joins_s) == {0}
    assert abs(bedside.date_errors_s).max() < 0.01
    assert bedside.recorder.clock_s == pytest.approx(bedside.machine.wall_s(), abs=0.01)


def test_a_clock_that_says_1970_is_never_believed(outbox):
    bedside = settled(outbox, wrong_by_s=-TRUE_S)
    bedside.live(60)
    assert len(outbox) > 0
    assert bedside.blocks == []


def test_held_blocks_are_dated_rightly_if_the_clock_is_set_while_the_node_is_down(outbox):
    bedside = Bedside(outbox, wrong_by_s=-9 * HOUR_S)
    bedside.live(60)
    bedside.machine.elapsed_s += 2 * HOUR_S
    bedside.machine.wrong_by_s = 0
    bedside.start()
    bedside.recorder.settle_clock()
    bedside.live(60)
    assert [len(block.values) for block in bedside.blocks] == [300, 250, 300]
    assert abs(bedside.date_errors_s).max() < 0.01


@pytest.mark.parametrize(("wrong_by_s", "error_s"), [(-TRUE_S, 605), (HOUR_S, 605), (0, 0)])
def test_blocks_held_across_a_power_cut_come_before_the_new_ones(outbox, wrong_by_s, error_s):
    bedside = Bedside(outbox, wrong_by_s=wrong_by_s)
    bedside.live(60)
    bedside.machine = Machine(elapsed_s=660, boot_id="second", booted_at_s=650)
    bedside.start()
    bedside.recorder.settle_clock()
    bedside.live(60)
    assert bedside.joins_s.min() >= 0
    np.testing.assert_allclose(bedside.date_errors_s, [error_s, error_s, 0], atol=0.01)


def test_a_block_is_an_epoch_and_a_power_cut_loses_only_its_last_seconds(outbox):
    bedside = settled(outbox)
    bedside.recorder.add(bedside.machine.steady_s() + 60, Heard([], 70, None))
    bedside.live(60)
    bedside.live(25, "empty")
    assert [len(block.values) for block in bedside.blocks] == [300, 300, 30]
    bedside.machine = Machine(elapsed_s=660, boot_id="second", booted_at_s=650)
    bedside.start()
    bedside.start()
    breathing = [block for block in bedside.blocks if block.kind is Kind.DISPLACEMENT]
    assert [len(block.values) for block in breathing] == [300, 300, 200]
    assert breathing[-1].start_us == (TRUE_S + 60) * 10**6
    assert np.isnan(breathing[-1].values[10:]).all()
    assert bedside.blocks[-1].values[:7].tolist() == [70] * 7
    assert [(b.boot, b.seq) for b in bedside.blocks] == [(breathing[0].boot, n) for n in range(5)]


@pytest.mark.parametrize("drift", [-500e-6, 500e-6])
@pytest.mark.slow
def test_drift_is_followed_without_a_gap_or_an_overlap(outbox, drift):
    bedside = settled(outbox, drift=drift)
    bedside.live(2 * HOUR_S)
    assert set(bedside.joins_s) == {0}
    assert abs(bedside.date_errors_s).max() < 0.05


@pytest.mark.parametrize("step_s", [-900, 900])
@pytest.mark.slow
def test_a_step_waits_until_the_night_is_over(outbox, step_s):
    bedside = settled(outbox, wrong_by_s=-step_s)
    bedside.live(60)
    bedside.machine.wrong_by_s = 0
    bedside.live(300)
    bedside.live(600, "empty")
    bedside.live(300)
    assert set(bedside.joins_s) == {0}
    bedside.live(HOUR_S, "empty")
    bedside.live(60)
    assert bedside.joins_s.min() == 0
    assert abs(bedside.date_errors_s[-1]) < 5
    assert [block.seq for block in bedside.blocks] == list(range(len(outbox)))


def test_a_restart_after_a_step_does_not_tear_the_night(outbox):
    bedside = settled(outbox)
    bedside.live(60)
    bedside.machine.wrong_by_s = HOUR_S
    bedside.machine.elapsed_s += 3
    bedside.recorder.record(final=True)
    bedside.machine.elapsed_s += 10
    bedside.start()
    bedside.recorder.settle_clock()
    bedside.live(60)
    assert 0 <= bedside.joins_s.min() <= bedside.joins_s.max() < 14


def test_dates_that_the_platform_would_refuse_are_left_at_once(outbox):
    bedside = settled(outbox, wrong_by_s=48 * HOUR_S)
    bedside.machine.wrong_by_s = 0
    bedside.live(60)
    assert abs(bedside.date_errors_s).max() < 0.1


def test_a_bed_that_is_never_empty_gets_its_step_in_an_afternoon(outbox, monkeypatch):
    monkeypatch.setattr("nightwave_node._recorder._DAY_S", 600)
    afternoon_s = time.mktime((2027, 1, 20, 15, 0, 0, 0, 0, -1))
    elapsed_s = afternoon_s - 1200 - TRUE_S
    bedside = settled(outbox, elapsed_s=elapsed_s, wrong_by_s=-300)
    bedside.machine.wrong_by_s = 0
    bedside.live(1190)
    assert set(bedside.joins_s) == {0}
    bedside.live(60)
    assert abs(bedside.date_errors_s[-1]) < 0.1


def test_an_unplugged_radar_leaves_a_gap_in_time_but_none_in_the_numbering(outbox):
    bedside = settled(outbox)
    for bed in ("occupied", "unplugged", "occupied"):
        bedside.live(60, bed)
    assert bedside.joins_s.max() == 55
    assert [block.seq for block in bedside.blocks] == list(range(len(outbox)))
    assert abs(bedside.date_errors_s).max() < 0.01
