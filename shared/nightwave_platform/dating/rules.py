"""Dating each block as it arrives: as it is, corrected, held for staff, or discarded."""

from collections.abc import Callable
from typing import NamedTuple

from nightwave.clock import DAY_US, HOUR_US, MINUTE_US, SECOND_US
from nightwave.wire.binary import Packed
from nightwave.wire.block import EARLIEST_US
from nightwave_platform.dating.clocks import TOLERANCE_US, Clock
from nightwave_platform.dating.owners import Owners
from nightwave_platform.dating.sequences import Doubt, Sequence, Sequences, on_time

# Blocks that overlap by less than this have jittering dates, not a clock that stepped back.
_JITTER_US = 10 * SECOND_US
# How far a replay that began in the past may overrun the present. A time zone is off by more.
OVERRUN_US = 45 * MINUTE_US
# Signal this much older than the device's clock is a replay, whose dates that clock did not make.
_REPLAY_AGE_US = 7 * DAY_US
# As `Sequence.settled_us`: no later status changes the shift.
_FOR_GOOD = 2**62


class Verdict(NamedTuple):
    """What becomes of a block. `shift_us` is added to its date, whether it is stored or held."""

    shift_us: int = 0
    doubt: Doubt | None = None
    # Of a held block: the further shift that the evidence suggests, if there is such evidence.
    suggested_us: int | None = None
    # Held blocks on either side of a step need different shifts, and so separate holds.
    steps_back: int = 0
    erased: bool = False


_AS_DATED = Verdict()


class Dater:
    """Judges the blocks of one stream in the order of their seqs, and updates its sequences.

    `owners` is called only where a date is in doubt, since it may have to ask the database.
    """

    def __init__(
        self,
        sequences: Sequences,
        clock: Clock | None,
        erased_until_us: int,
        owners: Callable[[], Owners],
    ) -> None:
        self.sequences = sequences
        self._clock = clock
        self._erased_until_us = erased_until_us
        self._owners = owners

    def judge(self, block: Packed, now_us: int) -> Verdict:
        """The verdict on a block that arrived at `now_us`."""
        sequence = self.sequences.get((block.boot, block.kind_code)) or self._begin(block, now_us)
        if block.seq <= sequence.seq:
            verdict = self._straggler(block, sequence, now_us)
            return self._unless_erased(block, sequence, verdict, now_us, steady=False)
        steady = sequence.keeps_pace(block.end_us, now_us)
        if (
            sequence.stored_to_us == sequence.end_us
            and abs(sequence.end_us - block.start_us) <= _JITTER_US
            and not (sequence.shift_us or sequence.held or self._is_contested(sequence))
            and self._erased_until_us + TOLERANCE_US <= block.start_us <= now_us + TOLERANCE_US
            and (not steady or now_us <= block.end_us + TOLERANCE_US)
            and self._erased_until_us + TOLERANCE_US <= now_us
        ):
            # Nearly every block simply follows the one before, and needs none of the rules.
            self._advance(sequence, block, _AS_DATED, now_us, steady=steady)
            return _AS_DATED
        verdict = self._date(block, sequence, now_us, steady=steady)
        if verdict.doubt is None:
            verdict = self._check(block, sequence, verdict, now_us)
        elif verdict.doubt is Doubt.BEHIND and not sequence.held:
            sequence.recall(Doubt.BEHIND)
        verdict = verdict._replace(steps_back=sequence.steps_back)
        verdict = self._unless_erased(block, sequence, verdict, now_us, steady=steady)
        self._advance(sequence, block, verdict, now_us, steady=steady)
        return verdict

    def clock_went_wrong(self, last_read_us: int) -> None:
        """Recall what a clock that has just been found wrong dated since it was last read."""
        for each in self.sequences.values():
            if (
                (clock := self._clock) is not None
                and each.received_us >= max(last_read_us, clock.read_us - HOUR_US)
                and each.is_late_or_early
                and not clock.agrees_with(each.shift_us)
                and clock.explains(each.first_us - each.shift_us, each.end_us, each.received_us)
            ):
                each.recall(Doubt.WRONG_CLOCK)

    def _begin(self, block: Packed, now_us: int) -> Sequence:
        """A new sequence, which shares what is known of its boot's other signals at that time."""
        sequence = Sequence(block.boot, block.kind_code, block.start_us)
        for other in self.sequences.values():
            from_us = other.first_us - other.shift_us - TOLERANCE_US
            is_beside = from_us <= block.start_us <= other.end_us + TOLERANCE_US
            if other.boot == block.boot and is_beside and not other.steps_back:
                sequence.first_us, sequence.began_on_time = other.first_us, other.began_on_time
                sequence.shift_us = sequence.earlier_shift_us = other.shift_us
                sequence.settled_us, sequence.held = other.settled_us, other.held
                sequence.end_us = block.start_us
        sequence.received_us = now_us
        self.sequences[block.boot, block.kind_code] = sequence
        return sequence

    def _is_contested(self, sequence: Sequence) -> bool:
        """Whether the device's latest word on its clock calls for another shift."""
        clock = self._clock
        return (
            clock is not None
            and clock.is_wrong
            and clock.read_us > sequence.settled_us
            and not clock.agrees_with(sequence.shift_us)
        )

    def _date(self, block: Packed, sequence: Sequence, now_us: int, *, steady: bool) -> Verdict:
        """The block's date, from the device's clock and from the blocks before it."""
        clock, shift_us = self._clock, sequence.shift_us
        punctual = on_time(block.start_us, block.end_us, now_us)
        follows = _follows(block, sequence)
        stepped_back = _steps_back(block, sequence)
        sequence.steps_back += stepped_back
        if not (follows or punctual) and sequence.settled_us == _FOR_GOOD:
            sequence.settled_us = 0

        if punctual and self._has_come_right(block, sequence, now_us, steady=steady):
            # Dates that keep time outweigh a status, which may be read from another clock.
            outvotes = steady and clock is not None and clock.is_wrong and clock.is_fresh(now_us)
            sequence.settled_us = _FOR_GOOD if outvotes else now_us
            return _AS_DATED
        if clock is not None and self._is_contested(sequence):
            by_clock = date_by_clock(
                block.start_us,
                block.end_us,
                now_us,
                clock,
                self._owners(),
                only_if_certain=follows and sequence.held == Doubt.WRONG_CLOCK,
            )
            if by_clock == _AS_DATED and punctual:
                sequence.settled_us = now_us
            # Where the status leaves a doubt, the step itself may settle it.
            if not (stepped_back and by_clock.doubt and not sequence.held):
                return by_clock
        if sequence.held:
            is_replay = sequence.held == Doubt.BEHIND and clock and clock.vouches(now_us)
            return _AS_DATED if is_replay else Verdict(shift_us, Doubt(sequence.held))
        if stepped_back:
            return self._after_step(block, sequence, now_us)
        if not follows and abs(shift_us) <= TOLERANCE_US and sequence.steps_back:
            # A gap is the place to give up a small correction.
            shift_us = shift_us if block.start_us < sequence.stored_to_us else 0
        if shift_us or punctual or sequence.settled_us:
            return Verdict(shift_us)
        return self._late(block, now_us, follows=follows, steady=steady)

    def _has_come_right(
        self, block: Packed, sequence: Sequence, now_us: int, *, steady: bool
    ) -> bool:
        """Whether a block that is on time shows that a clock which was off is right now.

        It need not, since the backlog of a clock that is ahead also passes through the present.
        """
        if _steps_back(block, sequence) and sequence.stored_to_us > now_us + TOLERANCE_US:
            return True
        is_shifted = abs(sequence.shift_us) > TOLERANCE_US
        if not (is_shifted or sequence.held or self._is_contested(sequence)):
            return False
        if steady or _follows(block, sequence):
            return steady
        if self._clock is not None and self._clock.is_wrong and self._clock.is_fresh(now_us):
            # The status may be from just before the step, if blocks were arriving live until then.
            return sequence.seq >= 0 and not sequence.is_late_or_early
        return True

    def _after_step(self, block: Packed, sequence: Sequence, now_us: int) -> Verdict:
        """Carry on where the block before ended, if the clock has clearly stepped back."""
        is_alone = sum(each.boot == block.boot for each in self.sequences.values()) == 1
        lost_us = is_alone * (block.seq - sequence.seq - 1) * (block.end_us - block.start_us)
        step_us = sequence.end_us + min(lost_us, TOLERANCE_US) - block.start_us
        shift_us = sequence.shift_us + step_us
        dated_us, start_us = block.start_us + sequence.shift_us, block.start_us + shift_us
        # Otherwise it may be older signal that the device numbered only as it sent it.
        is_step = (
            dated_us >= sequence.stored_from_us - _JITTER_US or abs(step_us - HOUR_US) <= MINUTE_US
        )
        if (
            is_step
            and start_us <= now_us + TOLERANCE_US
            and (
                on_time(start_us, block.end_us + shift_us, now_us)
                or self._owners().same(start_us, sequence.end_us + sequence.shift_us - 1)
            )
        ):
            sequence.settled_us = now_us
            return Verdict(shift_us)
        return Verdict(sequence.shift_us, Doubt.STEPPED_BACK, step_us)

    def _late(self, block: Packed, now_us: int, *, follows: bool, steady: bool) -> Verdict:
        """A late block is a backlog or a replay, unless something points to a clock behind."""
        clock = self._clock
        if block.start_us > now_us:
            return _AS_DATED
        if clock and not follows and clock.former_from_us <= block.start_us < clock.former_to_us:
            held = Verdict(0, Doubt.WRONG_CLOCK, -clock.former_offset_us)
        elif steady and not (clock and clock.vouches(now_us)):
            # A backlog is sent faster than it was measured.
            held = Verdict(0, Doubt.BEHIND)
        else:
            return _AS_DATED
        return _AS_DATED if self._owners().same(block.start_us, now_us) else held

    def _check(self, block: Packed, sequence: Sequence, verdict: Verdict, now_us: int) -> Verdict:
        """Hold a dated block that would lie in the future, or on top of its own boot's signal."""
        start_us = block.start_us + verdict.shift_us
        if start_us > now_us + TOLERANCE_US and not self._may_run_ahead(block, sequence, now_us):
            if _follows(block, sequence):
                # The same clock dated the blocks before it.
                sequence.recall(Doubt.AHEAD)
            return Verdict(verdict.shift_us, Doubt.AHEAD)
        is_repeat = block.start_us == sequence.start_us and not sequence.held
        if (
            start_us < sequence.stored_to_us - _JITTER_US
            and block.end_us + verdict.shift_us > sequence.stored_from_us
            and not is_repeat
        ):
            return Verdict(verdict.shift_us, Doubt.STEPPED_BACK, 0)
        return verdict

    def _may_run_ahead(self, block: Packed, sequence: Sequence, now_us: int) -> bool:
        """Whether this is a replay that outruns the clock, begun in its present patient's time."""
        is_ahead = sequence.stored_to_us > now_us + TOLERANCE_US
        start_us = block.start_us + sequence.shift_us
        return (
            (is_ahead or _follows(block, sequence))
            and not (sequence.steps_back or sequence.held)
            and (
                bool(sequence.began_on_time)
                or start_us <= now_us + OVERRUN_US
                or (self._clock is not None and self._clock.vouches(now_us))
            )
            and self._owners().same(sequence.first_us + MINUTE_US, now_us, start_us)
        )

    def _straggler(self, block: Packed, sequence: Sequence, now_us: int) -> Verdict:
        """A block that was overtaken, or is sent again, is dated as its neighbours were."""
        shift_us = sequence.shift_us
        if block.seq < sequence.shift_seq and sequence.earlier_shift_us != shift_us:
            before_us = (sequence.shift_seq - block.seq) * (block.end_us - block.start_us)
            needed_us = sequence.shift_from_us - before_us - block.start_us
            is_nearer = abs(shift_us - needed_us) < abs(sequence.earlier_shift_us - needed_us)
            if not (is_nearer and before_us <= TOLERANCE_US):
                shift_us = sequence.earlier_shift_us
        if sequence.held:
            if self._clock and self._clock.is_wrong and sequence.held == Doubt.WRONG_CLOCK:
                return Verdict(0, Doubt.WRONG_CLOCK, -self._clock.offset_us, sequence.steps_back)
            return Verdict(shift_us, Doubt(sequence.held), steps_back=sequence.steps_back)
        if block.start_us + shift_us > sequence.end_us + sequence.shift_us + _JITTER_US:
            # Measured before a block that is already here, but dated after it.
            return Verdict(shift_us, Doubt.STEPPED_BACK, 0, sequence.steps_back)
        clock = self._clock
        is_first = block.start_us + shift_us < sequence.first_us
        if is_first and clock and clock.is_wrong and not sequence.settled_us:
            return date_by_clock(block.start_us, block.end_us, now_us, clock, self._owners())
        if is_first:
            sequence.first_us = sequence.unconfirmed_us = block.start_us + shift_us
        return Verdict(shift_us)

    def _unless_erased(
        self, block: Packed, sequence: Sequence, verdict: Verdict, now_us: int, *, steady: bool
    ) -> Verdict:
        """Discard the block if its likeliest date is in the time of a patient who was erased."""
        if not self._erased_until_us:
            return verdict
        lead_us = block.start_us + verdict.shift_us - now_us
        just_erased = now_us < self._erased_until_us + TOLERANCE_US
        if (
            lead_us > (_JITTER_US if just_erased else TOLERANCE_US)
            and sequence.first_us < self._erased_until_us
            and sequence.end_us + sequence.shift_us + TOLERANCE_US >= now_us + lead_us
            and not (steady or verdict.suggested_us)
            and self._owners().erased_within(sequence.first_us, sequence.first_us + 1)
        ):
            # The rest of a recording that began in their time, and runs on into the future.
            return verdict._replace(erased=True)
        if verdict.doubt is Doubt.AHEAD:
            return verdict._replace(erased=self._owners().last_was_erased())
        shift_us = verdict.shift_us + (verdict.suggested_us or 0)
        if verdict.doubt in (Doubt.BEHIND, Doubt.HANDOVER):
            return verdict
        start_us, end_us = block.start_us + shift_us, block.end_us + shift_us
        erased = start_us < self._erased_until_us and self._owners().erased_within(start_us, end_us)
        return verdict._replace(erased=erased)

    def _advance(
        self, sequence: Sequence, block: Packed, verdict: Verdict, now_us: int, *, steady: bool
    ) -> None:
        """Make the block the latest of its sequence."""
        shift_us, clock = verdict.shift_us, self._clock
        start_us, end_us = block.start_us + shift_us, block.end_us + shift_us
        is_first_stored = sequence.held and verdict.doubt is None and not sequence.stored_to_us
        if not sequence.end_us or is_first_stored:
            sequence.first_us = start_us
            sequence.began_on_time = on_time(start_us, end_us, now_us)
        if not sequence.end_us:
            sequence.shift_us = sequence.earlier_shift_us = shift_us
        if shift_us != sequence.shift_us:
            sequence.earlier_shift_us, sequence.shift_us = sequence.shift_us, shift_us
            sequence.shift_seq, sequence.shift_from_us = block.seq, start_us
        if verdict.doubt is None and not verdict.erased:
            if (
                not sequence.stored_to_us
                or (steady and on_time(start_us, end_us, now_us))
                or (clock and clock.read_us > sequence.received_us and clock.agrees_with(shift_us))
            ):
                sequence.unconfirmed_us = start_us
            if abs(start_us - sequence.stored_to_us) > TOLERANCE_US:
                sequence.stored_from_us = start_us
            sequence.stored_to_us = end_us
        sequence.held = verdict.doubt or 0
        sequence.seq, sequence.start_us, sequence.end_us = block.seq, block.start_us, block.end_us
        sequence.received_us = now_us


def date_by_clock(
    start_us: int,
    end_us: int,
    now_us: int,
    clock: Clock,
    owners: Owners,
    *,
    only_if_certain: bool = False,
) -> Verdict:
    """Date signal that arrived at `now_us` from a device whose clock is wrong.

    It may have been dated by that clock, or by an earlier one that was right. It is corrected
    only where the first is certain, or where being wrong about it gives it to nobody else.
    """
    corrected, held = Verdict(-clock.offset_us), Verdict(0, Doubt.WRONG_CLOCK, -clock.offset_us)
    true_us = start_us - clock.offset_us
    is_punctual = on_time(start_us, end_us, now_us)
    if not EARLIEST_US <= true_us <= now_us + TOLERANCE_US:
        # This clock has never shown that date, so another one gave it.
        if is_punctual:
            return _AS_DATED
        is_plausible = start_us <= now_us and abs(true_us - now_us) > DAY_US
        if is_plausible and (clock.has_backlog or owners.same(start_us, now_us)):
            return _AS_DATED
        return held if true_us > now_us else Verdict(0, Doubt.WRONG_CLOCK)

    # Without a backlog, what arrives now was recorded by whoever has the device now.
    is_holders = owners.same(true_us, now_us)
    if true_us >= clock.since_us - _JITTER_US and (is_holders or clock.has_backlog):
        return corrected
    if only_if_certain:
        return held
    if start_us > now_us + TOLERANCE_US:
        return corrected if is_holders or (clock.has_backlog and owners.at(true_us)) else held
    if now_us - true_us > _REPLAY_AGE_US and owners.same(start_us, now_us):
        return _AS_DATED
    is_live = on_time(true_us, end_us - clock.offset_us, now_us)
    if is_punctual and not is_live:
        # It may as well be live, from a device that reports another clock than it dates by.
        return held
    if is_holders and (is_live or clock.has_backlog is False):
        return corrected
    # A clock falls behind while its device is off, which leaves the backlog's dates right. It
    # does not get ahead that way.
    if clock.offset_us > 0 and owners.same(start_us, true_us) and (is_holders or clock.has_backlog):
        return corrected
    return held


def _steps_back(block: Packed, sequence: Sequence) -> bool:
    # The same start is the same block again, from a device that numbers each attempt.
    is_earlier = sequence.end_us - block.start_us > _JITTER_US
    return is_earlier and block.start_us != sequence.start_us


def _follows(block: Packed, sequence: Sequence) -> bool:
    """Whether the block's date carries on from the one before, allowing for lost blocks."""
    if not sequence.end_us or _steps_back(block, sequence):
        return False
    lost = block.seq - sequence.seq - 1 if sequence.seq >= 0 else 0
    return block.start_us - sequence.end_us <= lost * (block.end_us - block.start_us) + TOLERANCE_US
