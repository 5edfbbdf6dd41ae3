"""Every table. A change here needs a migration; a test compares the two."""

from nightwave.store.tables.base import Base
from nightwave.store.tables.devices import Assignment, Device, RefusedMessage, Stream
from nightwave.store.tables.nights import Job, Night, Revision
from nightwave.store.tables.people import (
    AuditEvent,
    Clinic,
    Login,
    LoginAttempt,
    Patient,
    Role,
    User,
)
from nightwave.store.tables.signal import BlockRow, Boot, Chunk, LiveCursor, LiveEpochRow, Tile

__all__ = [
    "Assignment",
    "AuditEvent",
    "Base",
    "BlockRow",
    "Boot",
    "Chunk",
    "Clinic",
    "Device",
    "Job",
    "LiveCursor",
    "LiveEpochRow",
    "Login",
    "LoginAttempt",
    "Night",
    "Patient",
    "RefusedMessage",
    "Revision",
    "Role",
    "Stream",
    "Tile",
    "User",
]
