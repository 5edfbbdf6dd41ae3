"""Every table. A change here needs a migration; a test compares the two."""

from nightwave_platform.store.tables.base import Base
from nightwave_platform.store.tables.care import (
    Alert,
    BedWindow,
    Delivery,
    DiaryEntry,
    QuestionnaireTotal,
    Treatment,
    Webhook,
)
from nightwave_platform.store.tables.devices import (
    Assignment,
    Device,
    ErasedPeriod,
    RefusedMessage,
    Stream,
)
from nightwave_platform.store.tables.holds import ClockCorrection, HeldBlock, Hold
from nightwave_platform.store.tables.jobs import Job
from nightwave_platform.store.tables.live import LiveCheckpoint, LiveCursor, LiveEpochRow
from nightwave_platform.store.tables.nights import Night
from nightwave_platform.store.tables.patients import Patient
from nightwave_platform.store.tables.people import (
    AuditEvent,
    Clinic,
    Invitation,
    Login,
    LoginAttempt,
    PasswordLink,
    RecoveryCode,
    Role,
    User,
)
from nightwave_platform.store.tables.review import (
    Comment,
    Draft,
    Remark,
    Revision,
    Signable,
    StaffNote,
    Study,
)
from nightwave_platform.store.tables.signal import BlockRow, Boot, Chunk
from nightwave_platform.store.tables.tiles import Tile
from nightwave_platform.store.tables.uploads import CpapDay, Upload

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
    "ClockCorrection",
    "Comment",
    "CpapDay",
    "Delivery",
    "Device",
    "DiaryEntry",
    "Draft",
    "ErasedPeriod",
    "HeldBlock",
    "Hold",
    "Invitation",
    "Job",
    "LiveCheckpoint",
    "LiveCursor",
    "LiveEpochRow",
    "Login",
    "LoginAttempt",
    "Night",
    "PasswordLink",
    "Patient",
    "QuestionnaireTotal",
    "RecoveryCode",
    "RefusedMessage",
    "Remark",
    "Revision",
    "Role",
    "Signable",
    "StaffNote",
    "Stream",
    "Study",
    "Tile",
    "Treatment",
    "Upload",
    "User",
    "Webhook",
]
