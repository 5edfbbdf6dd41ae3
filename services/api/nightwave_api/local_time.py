"""A patient's own clock and calendar."""

from datetime import date
from zoneinfo import ZoneInfo

from nightwave import clock
from nightwave_platform.store.tables import Patient


def zone_of(patient: Patient) -> ZoneInfo:
    return ZoneInfo(patient.time_zone)


def today_for(patient: Patient) -> date:
    return clock.now().astimezone(zone_of(patient)).date()
