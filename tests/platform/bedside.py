"""A bed on a database of its own, whose services a test runs a step at a time."""

from uuid import uuid4

from sqlalchemy import select
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave.wire.binary import verify
from nightwave_platform.store.signal.blocks import Arrival, store_blocks
from nightwave_platform.store.tables import (
    Assignment,
    Clinic,
    Device,
    LiveEpochRow,
    Patient,
    Stream,
)
from tests.platform.support import LONG_AGO

ALL_SHARDS = frozenset(range(wire.SHARDS))
SEARCH_EVERY_S = 600


class Bed:
    def __init__(self, engine):
        self.engine, self.patient_id = engine, uuid4()
        clinic_id, device_id = uuid4(), uuid4()
        stream = Stream(device_id=device_id)
        with Session(engine) as db, db.begin():
            for row in (
                Clinic(id=clinic_id, name="Clinic", time_zone="UTC"),
                Patient(id=self.patient_id, clinic_id=clinic_id, name="Sleeper", time_zone="UTC"),
                Device(id=device_id, clinic_id=clinic_id, name="Radar", shard=0),
                stream,
            ):
                db.add(row)
                db.flush()
            self.stream_id = stream.id
            db.add(Assignment(stream_id=stream.id, patient_id=self.patient_id, starts_at=LONG_AGO))

    def receive(self, blocks):
        packed = [verify(wire.encode(block, "float32")) for block in blocks]
        arrivals = [Arrival(self.stream_id, block, block.end_us) for block in packed]
        with Session(self.engine) as db, db.begin():
            store_blocks(db, arrivals, SEARCH_EVERY_S)

    def live(self, column):
        with Session(self.engine) as db:
            own = select(column).where(LiveEpochRow.stream_id == self.stream_id)
            return db.scalars(own.order_by(LiveEpochRow.start_at)).all()


def stage_all(ward):
    ward.refresh_beds(ALL_SHARDS)
    while due := ward.due():
        ward.stage(due)
