"""Every table. A change here needs a migration; a test compares the two."""

from nightwave.store.tables.base import Base
from nightwave.store.tables.care import (
    Alert,
    BedWindow,
    Comment,
    Delivery,
    DiaryEntry,
    Invitation,
    Treatment,
    Webhook,
)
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
    "Alert",
    "Assignment",
    "AuditEvent",
    "Base",
    "BedWindow",
    "BlockRow",
    "Boot",
    "Chunk",
    "Clinic",
    "Comment",
    "Delivery",
    "Device",
    "DiaryEntry",
    "Invitation",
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
    "Treatment",
    "User",
    "Webhook",
]
