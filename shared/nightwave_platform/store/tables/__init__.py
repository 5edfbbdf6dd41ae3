"""Every table. A change here needs a migration; a test compares the two."""

from nightwave_platform.store.tables.base import Base
from nightwave_platform.store.tables.care import (
    Alert,
    BedWindow,
    Delivery,
    DiaryEntry,
    Treatment,
    Webhook,
)
from nightwave_platform.store.tables.devices import Assignment, Device, RefusedMessage, Stream
from nightwave_platform.store.tables.jobs import Job
from nightwave_platform.store.tables.live import LiveCursor, LiveEpochRow
from nightwave_platform.store.tables.nights import Night
from nightwave_platform.store.tables.patients import Patient
from nightwave_platform.store.tables.people import (
    AuditEvent,
    Clinic,
    Invitation,
    Login,
    LoginAttempt,
    Role,
    User,
)
from nightwave_platform.store.tables.review import Comment, Revision
from nightwave_platform.store.tables.signal import BlockRow, Boot, Chunk
from nightwave_platform.store.tables.tiles import Tile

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
