"""What ingest remembers of the blocks that each boot has sent."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from operator import attrgetter

from nightwave.clock import HOUR_US, MINUTE_US, SECOND_US
from nightwave_platform.dating.clocks import TOLERANCE_US

# Blocks arrive at the pace of real time if their delay stays within this band for this long.
_STEADY_BAND_US = 90 * SECOND_US
_STEADY_US = 5 * MINUTE_US
_MOST_SEQUENCES = 16


class Doubt(IntEnum):
    """Why signal is held. The numbers are stored in a stream's sequences, the names in holds."""

    # Dated after its own arrival.
    AHEAD = 1
    # The device's clock is known to be wrong, and the right dates are not certain.
    WRONG_CLOCK = 2
    STEPPED_BACK = 3
    # It arrives as it is measured, but is dated in somebody else's time.
    BEHIND = 4
    # It arrived before the device changed hands, but is dated after.
    HANDOVER = 5


@dataclass(slots=True)
class Sequence:
    """The blocks of one kind and boot. Dates are the device's, or corrected where it says so."""

    boot: int
    kind_code: int
    # The corrected start of the first block, and whether that block arrived on time.
    first_us: int
    began_on_time: int = 0
    # The block with the highest seq, and when it arrived.
    seq: int = -1
    start_us: int = 0
    end_us: int = 0
    received_us: int = 0
    # The corrected stretch that is stored without a gap, up to the latest stored block.
    stored_from_us: int = 0
    stored_to_us: int = 0
    # What is added to the dates, since which block and corrected date, and what was added before.
    shift_us: int = 0
    shift_seq: int = 0
    shift_from_us: int = 0
    earlier_shift_us: int = 0
    # When the shift was last settled by something other than a status message.
    settled_us: int = 0
    steps_back: int = 0
    # A `Doubt` while the blocks are held.
    held: int = 0
    # The corrected date from which nothing has confirmed the stored blocks' dates.
    unconfirmed_us: int = 0
    # A `Doubt` while stored blocks wait for a worker to take them out again, and which they are.
    recalled: int = 0
    recalled_from_us: int = 0
    recalled_to_us: int = 0
    recalled_seq: int = 0
    # The delay with which blocks arrive, and since when it has been about that.
    delay_us: int = 0
    delay_since_us: int = 0

    @property
    def is_late_or_early(self) -> bool:
        """Whether the latest block arrived far from its corrected date."""
        return not on_time(
            self.start_us + self.shift_us, self.end_us + self.shift_us, self.received_us
        )

    def recall(self, doubt: Doubt) -> None:
        """Mark the stored blocks whose dates nothing has confirmed, to be taken out and held."""
        if not self.stored_to_us:
            return
        if not self.recalled:
            self.recalled_from_us, self.recalled_to_us = self.unconfirmed_us, self.stored_to_us
        self.recalled_from_us = min(self.recalled_from_us, self.unconfirmed_us)
        self.recalled_to_us = max(self.recalled_to_us, self.stored_to_us)
        self.recalled, self.recalled_seq = doubt, self.seq
        self.stored_from_us = self.stored_to_us = 0

    def keeps_pace(self, end_us: int, received_us: int) -> bool:
        """Note a block's delay, and say whether blocks have been arriving as they are measured."""
        if abs(received_us - end_us - self.delay_us) > _STEADY_BAND_US or not self.delay_since_us:
            self.delay_us, self.delay_since_us = received_us - end_us, received_us
        return received_us - self.delay_since_us >= _STEADY_US


Sequences = dict[tuple[int, int], Sequence]

_RECORD = struct.Struct(f"<{len(Sequence.__slots__)}q")
_fields = attrgetter(*Sequence.__slots__)


def on_time(start_us: int, end_us: int, received_us: int) -> bool:
    return start_us - TOLERANCE_US <= received_us <= end_us + TOLERANCE_US


def unpack_sequences(data: bytes | None) -> Sequences:
    """By boot and kind code. A change to the fields needs a migration that clears the column."""
    return {(row[0], row[1]): Sequence(*row) for row in _RECORD.iter_unpack(data or b"")}


def pack_sequences(sequences: Sequences) -> bytes:
    """The latest boot's sequences and others that are still in use, as one column's value."""
    kept = list(sequences.values())
    if len(kept) > 1:
        kept.sort(key=lambda each: (bool(each.recalled), each.received_us), reverse=True)
        latest = max(kept, key=lambda each: each.received_us)
        kept = [
            each
            for each in kept[:_MOST_SEQUENCES]
            if each.recalled
            or each.boot == latest.boot
            or latest.received_us - each.received_us <= HOUR_US
        ]
    return b"".join([_RECORD.pack(*_fields(each)) for each in kept])
