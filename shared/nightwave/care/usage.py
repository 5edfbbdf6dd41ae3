"""The usual rule for adherence to CPAP: 4 hours on 21 of any 30 days within the first 90."""

from collections.abc import Mapping
from datetime import date, timedelta

PERIOD_DAYS = 30
_FULL_USE_HOURS = 4
_FEWEST_FULL_DAYS = 21
_TRIAL_DAYS = 90


def is_full_use(hours: float) -> bool:
    """Whether a day's use counts towards adherence."""
    return hours >= _FULL_USE_HOURS


def adherent_on(hours: Mapping[date, float], began: date) -> date | None:
    """The day on which the rule was first met, if it was. A day that is missing was unused."""
    trial_end = began + timedelta(days=_TRIAL_DAYS)
    full = sorted(
        day for day, used in hours.items() if is_full_use(used) and began <= day < trial_end
    )
    runs = zip(full, full[_FEWEST_FULL_DAYS - 1 :], strict=False)
    return next((last for first, last in runs if (last - first).days < PERIOD_DAYS), None)
