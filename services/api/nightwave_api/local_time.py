"""A patient's own clock and calendar."""

from datetime import date
from zoneinfo import ZoneInfo

from nightwave import clock
from nightwave_platform.store.tables import DiaryEntry, Night, Patient


def zone_of(patient: Patient, night: Night | DiaryEntry | None = None) -> ZoneInfo:
    """The patient's time zone: the present one, or the one that they were in on a night."""
    return ZoneInfo((night.time_zone if night else None) or patient.time_zone)


def today_for(patient: Patient) -> date:
    """The date on the patient's clock."""
    return clock.now().astimezone(zone_of(patient)).date()
