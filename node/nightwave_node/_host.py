"""The clocks of the machine that the node runs on."""

import ctypes
import secrets
import sys
import time
from pathlib import Path

_TIME_ERROR = 5


class Host:
    def __init__(self) -> None:
        # `steady_s` can be compared only within one start of the machine.
        try:
            self.boot_id = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            self.boot_id = secrets.token_hex()

    def steady_s(self) -> float:
        """Seconds on a clock that never steps, and counts on through a suspend."""
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def wall_s(self) -> float:
        return time.time()

    def is_unsynchronised(self) -> bool:
        """The kernel says that no time service has set the clock; False where it cannot say."""
        if sys.platform != "linux":
            return False
        # A zeroed struct timex asks for nothing to be changed.
        return bool(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) == _TIME_ERROR)
