"""What a device's status messages have shown of its clock."""

from typing import NamedTuple

from nightwave import wire
from nightwave.clock import HOUR_US, MINUTE_US, SECOND_US

# A clock within this of the server's counts as right. A message can wait this long at the broker.
TOLERANCE_US = 5 * MINUTE_US
# Devices report every minute, so an older reading may be of a clock that has since been set.
_FRESH_US = 3 * MINUTE_US
# Further off than any date that a block can have.
_MOST_OFFSET_S = 1e10


class Clock(NamedTuple):
    """The latest reading of a device's clock. Times are the server's unless they say otherwise."""

    # How far the device is ahead.
    offset_us: int
    read_us: int
    # When about this offset was first read.
    since_us: int
    # Whether blocks were waiting in its outbox; None if it did not say.
    has_backlog: bool | None
    # A wrong clock that has since changed: its offset, and the dates that it was seen to show.
    former_offset_us: int = 0
    former_from_us: int = 0
    former_to_us: int = 0

    @property
    def is_wrong(self) -> bool:
        return abs(self.offset_us) > TOLERANCE_US

    def is_fresh(self, now_us: int) -> bool:
        return now_us - self.read_us <= _FRESH_US

    def vouches(self, now_us: int) -> bool:
        """Whether the clock was lately seen to be right."""
        return not self.is_wrong and now_us - self.read_us <= HOUR_US

    def agrees_with(self, shift_us: int) -> bool:
        """Whether adding `shift_us` to this clock's dates makes them right."""
        return abs(self.offset_us + shift_us) <= TOLERANCE_US

    def explains(self, start_us: int, end_us: int, received_us: int) -> bool:
        """Whether signal with these dates was made by this clock at about when it arrived."""
        return start_us - HOUR_US <= received_us + self.offset_us <= end_us + HOUR_US


def read_clock(known: Clock | None, status: wire.Status, received_us: int) -> Clock | None:
    """What is known of a clock after one more status message."""
    # A last will is written long before it is sent.
    if status.clock_s is None or not status.online:
        return known
    clock_s = min(max(status.clock_s, -_MOST_OFFSET_S), _MOST_OFFSET_S)
    has_backlog = None if status.outbox_blocks is None else status.outbox_blocks > 0
    clock = Clock(round(clock_s * SECOND_US) - received_us, received_us, received_us, has_backlog)
    if known is None:
        return clock
    if known.agrees_with(-clock.offset_us):
        return known._replace(
            offset_us=clock.offset_us, read_us=received_us, has_backlog=has_backlog
        )
    if not known.is_wrong:
        return clock
    return clock._replace(
        former_offset_us=known.offset_us,
        former_from_us=known.since_us + known.offset_us,
        former_to_us=received_us + known.offset_us,
    )
