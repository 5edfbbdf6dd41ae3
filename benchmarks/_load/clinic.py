"""Filling a stack's clinic without a request for each row."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import UUID, uuid4

from sqlalchemy import func, select, text
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave_api.devices.credentials import credentials_of
from nightwave_cli.client import Client
from nightwave_cli.stack.stack import Stack
from nightwave_platform.store.tables import Assignment, Clinic, Device, Patient, Stream

RATE_HZ = 20
BLOCK_S = 5


class FleetBed(NamedTuple):
    patient_id: UUID
    stream_id: int
    credentials: wire.Credentials


def add_beds(stack: Stack, api: Client, count: int, since: datetime) -> list[FleetBed]:
    """Patients, each with a device whose own credential the broker knows."""
    with Session(stack.engine, expire_on_commit=False) as db, db.begin():
        clinic_id = db.scalars(select(Clinic.id)).one()
        patients = [
            Patient(
                id=uuid4(), clinic_id=clinic_id, name=f"Bed {n}", time_zone="UTC", simulated=True
            )
            for n in range(count)
        ]
        devices = [
            Device(id=uuid4(), clinic_id=clinic_id, name=f"Radar {n}", shard=n % wire.SHARDS)
            for n in range(count)
        ]
        streams = [Stream(device_id=device.id) for device in devices]
        for rows in (patients, devices, streams):
            db.add_all(rows)
            db.flush()
        db.add_all(
            Assignment(stream_id=stream.id, patient_id=patient.id, starts_at=since)
            for stream, patient in zip(streams, patients, strict=True)
        )
    # Provisioning one more tells the broker of them all.
    api.post("/devices", name="Spare")
    credentials = credentials_of(stack.settings, devices)
    return [FleetBed(p.id, s.id, c) for p, s, c in zip(patients, streams, credentials, strict=True)]


def copy_signal(stack: Stack, source_id: int, stream_ids: Sequence[int]) -> None:
    """Give each stream its own copy of the source's compacted signal and presence."""
    columns = {"chunks": "start_us, end_us, n_frames, data", "tiles": "start_us, present"}
    with stack.engine.begin() as connection:
        for table, names in columns.items():
            connection.execute(
                text(
                    f"INSERT INTO {table} (stream_id, {names}) SELECT copy, {names} "
                    f"FROM unnest(CAST(:copies AS int8[])) AS copy, {table} "
                    "WHERE stream_id = :source"
                ),
                {"copies": list(stream_ids), "source": source_id},
            )


def bytes_on_disk(db: Session, *tables: str) -> int:
    """With indexes and page overhead."""
    return sum(db.execute(select(*map(func.pg_total_relation_size, tables))).one())
