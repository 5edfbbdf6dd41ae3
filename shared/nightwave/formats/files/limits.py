"""How much a file may hold. docs/formats.md lists these for users."""

import math

from nightwave.errors import InputError

MAX_DURATION_S = 14 * 86_400
MAX_RATE_HZ = 100_000
MAX_CHANNELS = 2_000
MAX_SAMPLES = 200_000_000
MAX_ANNOTATIONS = 500_000
MAX_BINARY_BYTES = 32 * 10**9
MAX_TEXT_BYTES = 2 * 10**9
MAX_WORKBOOK_BYTES = 500 * 10**6
MAX_LINE_CHARS = 1_000_000
MAX_CELLS = 100_000_000
MAX_ARRAY_BYTES = 2 * 10**9
MAX_SCORING_BYTES = 50 * 10**6
MAX_XML_DEPTH = 50
MAX_UNPACKED_BYTES = 4 * 10**9
MAX_ARCHIVE_MEMBERS = 10_000
# Real signals and workbooks pack 2 to 30 times; small files are spared the test.
MAX_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 20 * 10**6
# Gaps take memory like samples. They may fill this many places, or three for each real sample.
ALWAYS_SPANNED_SAMPLES = 2_500_000
_LOWEST_SPANNED_HZ = 4


def check(amount: float, limit: float, what: str) -> None:
    """Refuse an amount that is over its limit, or is not a number."""
    if not amount <= limit:
        raise InputError(f"{amount:,.0f} {what} is over the limit of {limit:,.0f}")


def check_duration(duration_s: float) -> None:
    if not duration_s <= MAX_DURATION_S:
        raise InputError(
            f"it claims to span {duration_s / 86_400:.4g} days, "
            f"over the limit of {MAX_DURATION_S // 86_400} days"
        )


def check_spanned(length: float, samples: int) -> None:
    """Refuse a recording of `length` places that holds too few samples to justify them."""
    check(length, max(ALWAYS_SPANNED_SAMPLES, 4 * samples), "samples, gaps included,")


def step_for_gaps(length: float, samples: int, rate_hz: float) -> int:
    """How many samples to average into one, so that memory follows the samples and not the span."""
    least = math.ceil(length / max(ALWAYS_SPANNED_SAMPLES, 4 * samples)) or 1
    most = max(1, int(rate_hz / _LOWEST_SPANNED_HZ))
    round_steps = (step for step in range(least, min(most, 2 * least) + 1) if rate_hz % step == 0)
    step = 1 if least == 1 else next(round_steps, min(least, most))
    check_spanned(length / step, samples)
    return step


def unpacked_allowance(packed_bytes: int, limit: int = MAX_UNPACKED_BYTES) -> int:
    """The most bytes that a packed file of this size may unpack to."""
    return min(limit, max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes))


def check_unpacked(unpacked_bytes: int, packed_bytes: int, limit: int = MAX_UNPACKED_BYTES) -> None:
    allowed = unpacked_allowance(packed_bytes, limit)
    if unpacked_bytes > allowed:
        raise InputError(
            f"it unpacks to more than {allowed:,} bytes, the limit for a file of its size"
        )
