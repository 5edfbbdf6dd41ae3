"""Signal times are whole microseconds of Unix time; everything else is an aware datetime."""

from datetime import UTC, datetime, timedelta

from nightwave.epochs import EPOCH_S

SECOND_US = 1_000_000
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US
EPOCH_US = EPOCH_S * SECOND_US

_ORIGIN = datetime(1970, 1, 1, tzinfo=UTC)


def now() -> datetime:
    return datetime.now(UTC)


def to_us(moment: datetime) -> int:
    return (moment - _ORIGIN) // timedelta(microseconds=1)


def from_us(time_us: int) -> datetime:
    return _ORIGIN + timedelta(microseconds=time_us)
