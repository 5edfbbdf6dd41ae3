"""Which blocks may be under way, and when to give up on them."""

import random
from collections.abc import Iterable
from typing import NamedTuple

from nightwave_node.outbox import Entry

MIN_BLOCKS = 4
MAX_BLOCKS = 256
MAX_BYTES = 2 * 1024 * 1024
MIN_TIMEOUT_S = 2.0
MAX_TIMEOUT_S = 30.0


def jittered(delay_s: float) -> float:
    """The delay varied by 30%, so that nodes do not all come back at the same moment."""
    return delay_s * random.uniform(0.7, 1.3)


class _Sent(NamedTuple):
    at_s: float
    size: int
    is_resend: bool


class Window:
    """Limits the unanswered blocks: more after each acknowledgement, and few after a timeout."""

    def __init__(self) -> None:
        # The outbox position of the last block sent.
        self.position = 0
        self.timeouts_in_a_row = 0
        self._furthest = 0
        self._blocks = MIN_BLOCKS
        self._timeout_s = MIN_TIMEOUT_S
        self._stretch = jittered(1)
        self._sent: dict[tuple[int, int], _Sent] = {}

    @property
    def room(self) -> tuple[int, int]:
        """Blocks and bytes that may still be sent."""
        return self._blocks - len(self._sent), MAX_BYTES - sum(s.size for s in self._sent.values())

    def sent(self, entry: Entry, now_s: float) -> None:
        is_resend = entry.position <= self._furthest
        self._sent[entry.boot, entry.seq] = _Sent(now_s, len(entry.message), is_resend)
        self.position = entry.position
        self._furthest = max(self._furthest, entry.position)

    def answered(self, boot: int, seqs: Iterable[int], now_s: float) -> None:
        for seq in seqs:
            if (sent := self._sent.pop((boot, seq), None)) is None:
                continue
            self.timeouts_in_a_row = 0
            self._blocks = min(self._blocks + 1, MAX_BLOCKS)
            # The answer to a resend may be the first copy's, and says nothing about the delay.
            if not sent.is_resend:
                self._timeout_s = min(max(3 * (now_s - sent.at_s), MIN_TIMEOUT_S), MAX_TIMEOUT_S)

    def expire(self, now_s: float) -> bool:
        """Start again from the oldest block if its answer is overdue."""
        oldest = next(iter(self._sent.values()), None)
        if oldest is None or now_s - oldest.at_s < self._timeout_s * self._stretch:
            return False
        self._sent.clear()
        self.position = 0
        self.timeouts_in_a_row += 1
        self._blocks = MIN_BLOCKS
        self._timeout_s = min(2 * self._timeout_s, MAX_TIMEOUT_S)
        self._stretch = jittered(1)
        return True
