"""Both formats compress, so sizes are checked from headers, before anything is unpacked."""

import math

from nightwave.errors import InputError, Option

MAX_NUMBERS = 2**28
MAX_NUMBERS_PER_FRAME = 2**14
MAX_RATE_HZ = 10_000.0


def check_size(name: str, frames: int, numbers_per_frame: int) -> None:
    if frames < 1 or numbers_per_frame < 1:
        raise InputError(f"{name} holds no frames")
    if numbers_per_frame > MAX_NUMBERS_PER_FRAME:
        raise InputError(
            f"{name} has {numbers_per_frame:,} numbers a frame; "
            f"the limit is {MAX_NUMBERS_PER_FRAME:,}"
        )
    if frames * numbers_per_frame > MAX_NUMBERS:
        raise InputError(
            f"{name} holds {frames * numbers_per_frame:,} numbers; the limit is {MAX_NUMBERS:,}"
        )


def checked_rate(name: str, rate_hz: float | None) -> float:
    if rate_hz is None:
        raise InputError(f"{name} does not give its frame rate: give it with ", Option("rate_hz"))
    if not (math.isfinite(rate_hz) and 0 < rate_hz <= MAX_RATE_HZ):
        raise InputError(
            f"{name}: a frame rate is above 0 and at most {MAX_RATE_HZ:g} Hz, not {rate_hz:g}"
        )
    return rate_hz
