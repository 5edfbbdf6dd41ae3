"""Patients."""

from datetime import date

from sqlalchemy.orm import Mapped, mapped_column

from nightwave_platform.store.tables.base import Base, ClinicId, CreatedAt, Json, UuidKey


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
