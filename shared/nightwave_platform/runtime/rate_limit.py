"""A token bucket for each caller, in this process's memory."""

import time
from collections.abc import Hashable

_MOST_CALLERS = 100_000


class RateLimit:
    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        # When each caller's bucket will be full again.
        self._full_at_s: dict[Hashable, float] = {}

    def allows(self, caller: Hashable, cost: float = 1) -> bool:
        """Take `cost` from the caller's bucket; False if it does not hold that much."""
        now_s = time.monotonic()
        full_at_s = max(self._full_at_s.get(caller, now_s), now_s) + cost / self._per_s
        if (full_at_s - now_s) * self._per_s > self._burst * (1 + 1e-6):
            return False
        if len(self._full_at_s) >= _MOST_CALLERS:
            self._full_at_s.clear()
        self._full_at_s[caller] = full_at_s
        return True
