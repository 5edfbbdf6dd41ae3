"""The dating rules over hours and days, which pass here in no time."""

from itertools import groupby
from uuid import uuid4

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightwave import wire
from nightwave.wire.binary import Packed
from nightwave_platform.dating.clocks import read_clock
from nightwave_platform.dating.owners import Owners, Tenure
from nightwave_platform.dating.rules import Dater
from nightwave_platform.dating.sequences import pack_sequences, unpack_sequences

# Times are minutes from the moment at which the device went from FIRST to NEXT.
HANDOVER_US = 1_800_000_000 * 10**6
HOUR, DAY = 60, 24 * 60
FIRST, NEXT = uuid4(), uuid4()


def us(minutes):
    return HANDOVER_US + round(minutes * 60e6)


class Bed:
    """Sends blocks of a minute, and gives what became of them as (outcome, count) in order.

    An outcome is the shift in minutes with which a block was stored, or why it was not.
    """

    def __init__(self, first=FIRST):
        self.owners = Owners([Tenure(us(-30 * DAY), us(0), first), Tenure(us(0), None, NEXT)])
        self.erased_until_us = 0 if first else us(0)
        self.clock = self.state = None
        self.boot = self.seq = 0

    def reboot(self):
        self.boot, self.seq = self.boot + 1, 0

    def status(self, now, offset, outbox=None, online=True):
        said = wire.Status(online=online, clock_s=us(now + offset) / 1e6, outbox_blocks=outbox)
        before, self.clock = self.clock, read_clock(self.clock, said, us(now))
        if self.clock and self.clock.is_wrong and self.clock.since_us == us(now):
            dater = self._dater()
            dater.clock_went_wrong(before.read_us if before else 0)
            self.state = pack_sequences(dater.sequences)

    def block(self, dated, now, seq=None, kind_code=0):
        if seq is None:
            seq, self.seq = self.seq, self.seq + 1
        dater = self._dater()
        block = Packed(self.boot, seq, 0, us(dated), us(dated + 1), 60, False, b"", kind_code)
        verdict = dater.judge(block, us(now))
        self.state = pack_sequences(dater.sequences)
        if verdict.erased:
            return "erased"
        return verdict.doubt.name.lower() if verdict.doubt else round(verdict.shift_us / 60e6)

    def live(self, start, minutes, offset=0, *, reports=False):
        outcomes = []
        for at in range(start, start + minutes):
            if reports:
                self.status(at, offset, 0)
            outcomes.append(self.block(at + offset, at + 1))
        return counted(outcomes)

    def backlog(self, dated, minutes, now, **options):
        return counted(self.block(dated + n, now + n / 1000, **options) for n in range(minutes))

    @property
    def recalled(self):
        """The stored stretches that a worker is to take out again."""
        return [
            ((each.recalled_from_us - us(0)) / 60e6, (each.recalled_to_us - us(0)) / 60e6)
            for each in unpack_sequences(self.state).values()
            if each.recalled
        ]

    def _dater(self):
        sequences = unpack_sequences(self.state)
        return Dater(sequences, self.clock, self.erased_until_us, lambda: self.owners)


def counted(outcomes):
    return [(outcome, len(list(same))) for outcome, same in groupby(outcomes)]


@pytest.mark.parametrize("outbox", ["no status", None, 0, 480])
@pytest.mark.parametrize("age", [9 * HOUR, 3 * DAY, 400 * DAY])
def test_a_backlog_or_replay_from_a_right_clock_keeps_its_dates(outbox, age):
    bed = Bed()
    if outbox != "no status":
        bed.status(10, 0, outbox)
    assert bed.backlog(-age, 480, now=10) == [(0, 480)]
    assert bed.live(11, 30) == [(0, 30)]
    assert bed.recalled == []


@pytest.mark.parametrize("offset", [-400 * DAY, -3 * DAY, -HOUR, -7, 7, HOUR, 8 * HOUR])
def test_a_live_device_that_reports_its_wrong_clock_is_corrected(offset):
    bed = Bed()
    assert bed.live(10, 60, offset, reports=True) == [(-offset, 60)]
    # After an outage, its backlog is dated by the same clock.
    bed.status(670, offset, 600)
    assert bed.backlog(70 + offset, 600, now=670) == [(-offset, 600)]


@pytest.mark.parametrize("offset", [-3 * DAY, 8 * HOUR])
@pytest.mark.parametrize("reboots", [False, True])
def test_a_clock_that_is_set_right_is_believed_again(offset, reboots):
    bed = Bed()
    bed.live(10, 20, offset, reports=True)
    if reboots:
        bed.reboot()
    assert bed.live(35 if reboots else 30, 30) == [(0, 30)]


def test_without_a_status_a_clock_ahead_is_held():
    assert Bed().live(10, 60, 8 * HOUR) == [("ahead", 60)]


def test_without_a_status_a_clock_behind_is_found_out_by_its_pace():
    bed = Bed()
    assert bed.live(10, 60, -3 * DAY) == [(0, 5), ("behind", 55)]
    assert bed.recalled == [(10 - 3 * DAY, 15 - 3 * DAY)]


def test_a_replay_in_real_time_is_no_wrong_clock():
    bed = Bed()
    bed.status(10, 0)
    assert bed.live(10, 50, -3 * DAY) == [(0, 50)]
    assert Bed().live(5 * DAY, 50, -3 * DAY) == [(0, 50)]


def test_a_replay_that_begins_now_may_outrun_the_clock():
    assert Bed().backlog(10, 480, now=10) == [(0, 480)]


def test_a_backlog_that_runs_into_the_future_is_recalled_whole():
    bed = Bed()
    assert bed.backlog(-HOUR, 480, now=10) == [(0, 76), ("ahead", 404)]
    assert bed.recalled == [(-HOUR, 16)]


@pytest.mark.parametrize(
    ("offset", "outbox", "now", "outcome"),
    [
        # It would have been recorded before the handover, yet the outbox was empty.
        (-3 * DAY, 0, 10, "wrong_clock"),
        (8 * HOUR, 0, 10, "wrong_clock"),
        (-3 * DAY, 0, 9 * HOUR, 3 * DAY),
        (8 * HOUR, None, 9 * HOUR, -8 * HOUR),
        # The clock may have stood still while the device was off, after dating these rightly.
        (-3 * DAY, 480, 9 * HOUR, "wrong_clock"),
        (-3 * DAY, None, 9 * HOUR, "wrong_clock"),
    ],
)
def test_a_night_that_ends_at_the_time_of_a_wrong_clock(offset, outbox, now, outcome):
    bed = Bed()
    bed.status(now, offset, outbox)
    assert bed.backlog(now + offset - 420, 420, now) == [(outcome, 420)]


def test_right_dates_outvote_a_status_that_gives_local_time():
    bed, outcomes = Bed(), []
    for at in range(DAY, DAY + 30):
        bed.status(at, 8 * HOUR, 0)
        outcomes.append(bed.block(at, at + 1))
    assert counted(outcomes) == [("wrong_clock", 5), (0, 25)]
    bed.status(DAY + 90, 8 * HOUR, 60)
    assert bed.backlog(DAY + 30, 60, now=DAY + 90) == [(0, 60)]


def test_a_status_in_milliseconds_shifts_nothing():
    bed = Bed()
    bed.status(DAY, 50_000 * 365 * DAY, 0)
    assert bed.backlog(100, 60, now=DAY) == [(0, 60)]
    assert bed.live(DAY, 10, HOUR) == [("wrong_clock", 10)]


def test_a_backlog_from_before_the_clock_was_reset_keeps_its_dates():
    bed = Bed()
    bed.status(10, -20 * 365 * DAY, 480)
    assert bed.backlog(-DAY, 480, now=10) == [(0, 480)]


def test_a_backlog_dated_by_a_clock_that_has_since_been_set_is_held():
    bed = Bed()
    bed.status(10, -3 * DAY, 0)
    bed.status(600, 0, 480)
    assert bed.backlog(60 - 3 * DAY, 480, now=600) == [("wrong_clock", 480)]


def test_a_wrong_clock_recalls_only_what_it_can_have_dated():
    bed = Bed()
    bed.backlog(-DAY, 480, now=5)
    bed.reboot()
    bed.live(6, 2, -3 * DAY)
    bed.status(8, -3 * DAY, 0)
    assert bed.recalled == [(6 - 3 * DAY, 8 - 3 * DAY)]


def test_the_time_in_a_last_will_says_nothing():
    bed = Bed()
    bed.status(600, -500, online=False)
    assert bed.backlog(100, 60, now=600) == [(0, 60)]


@pytest.mark.parametrize("step", [1, 20, HOUR])
@pytest.mark.parametrize("reports", [False, True])
def test_a_live_clock_that_steps_back_carries_on(step, reports):
    bed = Bed()
    bed.live(10, 30, reports=reports)
    assert bed.live(40, 90, -step - 0.25, reports=reports) == [(step, 90)]


def test_a_step_far_back_is_held_and_does_not_reach_the_previous_patient():
    bed = Bed()
    bed.live(10, 30)
    assert bed.live(40, 60, -3 * DAY) == [("stepped_back", 60)]
    assert bed.live(100, 10, -3 * DAY, reports=True) == [(3 * DAY, 10)]


def test_blocks_lost_around_a_step_find_their_places():
    bed = Bed()
    dates = [*range(100, 200), *range(140, 200)]
    order = [*range(98), *range(102, 160), *range(98, 102)]
    shifts = {seq: bed.block(dates[seq], DAY, seq) for seq in order}
    assert [dates[seq] + shifts[seq] for seq in range(160)] == list(range(100, 260))


def test_one_signal_after_another_is_no_step_back():
    bed = Bed()
    for kind_code in (6, 8):
        assert bed.backlog(10, 120, now=10, kind_code=kind_code) == [(0, 120)]


def test_an_erased_patients_backlog_ends_where_the_next_patients_begins():
    assert Bed(first=None).backlog(-60, 120, now=61) == [("erased", 60), (0, 60)]


def test_a_boot_that_outlives_an_erasure_serves_the_next_patient():
    bed = Bed(first=None)
    assert bed.live(-20, 60, 2) == [("erased", 18), (0, 42)]
    assert bed.backlog(42, 60, now=100) == [(0, 60)]


def test_a_clock_behind_does_not_cost_the_next_patient_their_night_to_an_erasure():
    assert Bed(first=None).live(10, 60, -3 * DAY, reports=True) == [(3 * DAY, 60)]


@given(st.permutations(range(40)), st.sampled_from([-3 * DAY, 100]))
@pytest.mark.slow
def test_an_honest_backlog_is_stored_in_any_order(order, start):
    bed = Bed()
    assert {bed.block(start + seq, DAY, seq) for seq in order} == {0}


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 0, -3 * DAY, -HOUR, -12, 12, HOUR, 8 * HOUR]),
            st.integers(1, 30),
            st.booleans(),
        ),
        max_size=6,
    )
)
def test_live_signal_with_statuses_is_stored_at_its_true_time_or_held(stretches):
    bed, now = Bed(), 10
    for offset, minutes, reboots in stretches:
        if reboots:
            bed.reboot()
        for outcome, _ in bed.live(now, minutes, offset, reports=True):
            assert outcome == -offset or isinstance(outcome, str)
        now += minutes
