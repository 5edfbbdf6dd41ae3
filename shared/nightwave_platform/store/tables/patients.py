"""Patients."""

from datetime import date, datetime
from uuid import UUID

from sqlalchemy.orm import Mapped, mapped_column

from nightwave import clock
from nightwave.analysis.verdict import is_child
from nightwave_platform.store.tables.base import Base, ClinicId, CreatedAt, Json, UuidKey

_DAYS_A_YEAR = 365.2425


class Patient(Base):
    __tablename__ = "patients"

    id: Mapped[UuidKey]
    clinic_id: Mapped[ClinicId]
    name: Mapped[str]
    record_number: Mapped[str | None]
    birth_date: Mapped[date | None]
    sex: Mapped[str | None]
    time_zone: Mapped[str]
    simulated: Mapped[bool] = mapped_column(default=False)
    # Only those that differ from the clinic's.
    thresholds: Mapped[Json] = mapped_column(default=dict)
    created_at: Mapped[CreatedAt]
    # A clinician's user id. Users refer to patients, so a foreign key here would make a cycle
    # that no backup could be loaded in; staff are disabled and never deleted.
    responsible_id: Mapped[UUID | None]
    discharged_at: Mapped[datetime | None]
    deletion_requested_at: Mapped[datetime | None]

    def age_years_on(self, day: date) -> float | None:
        """Their age then; None without a birth date before it."""
        if (born := self.birth_date) is None or born > day:
            return None
        # A mean year alone would be a day off around some birthdays.
        whole = day.year - born.year - ((day.month, day.day) < (born.month, born.day))
        return min(max((day - born).days / _DAYS_A_YEAR, whole), whole + 0.999)

    def is_child_on(self, day: date) -> bool:
        """Whether they were under 18 then; False without a birth date."""
        return is_child(self.age_years_on(day))

    @property
    def is_child(self) -> bool:
        return self.is_child_on(clock.now().date())
