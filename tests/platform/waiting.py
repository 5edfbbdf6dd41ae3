"""Waiting for the platform. One that runs in process does its jobs meanwhile."""

import time

WAIT_S = 90

# The platform in process, while a test uses it.
AT_WORK = []


def wait_for(what, look, timeout_s=WAIT_S):
    """The first thing that `look` returns that is not None, False or empty."""
    began_s = time.monotonic()
    while True:
        for platform in AT_WORK:
            platform.catch_up()
        if seen := look():
            return seen
        waited_s = time.monotonic() - began_s
        if waited_s > timeout_s:
            raise TimeoutError(f"waited {timeout_s:g} s in vain for {what}")
        # Soon at first, and later not so often that looking would take the processor.
        time.sleep(min(0.03 + waited_s / 5, 0.5))
