"""What the routes of uploads take and give."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from pydantic import Field

from nightwave_api.fields import Body, ClockTime, Name, Note, View
from nightwave_api.nights.schemas import NightView

UploadStatus = Literal["analysing", "ready", "cancelled", "moved"]


class FileOptions(View):
    """How to read a file."""

    filename: Name
    """The file's name, whose ending helps to tell its format."""
    start: ClockTime | None = None
    """When the recording began, if the file does not say or is wrong. Without a zone, it is on the
    patient's clock."""
    channel: Name | None = None
    """The channel to take the breathing from."""
    rate_hz: float | None = Field(None, gt=0, le=100_000)
    """The sampling rate in Hz, if the file does not say."""
    night: Name | None = None
    """Which night to take from a file that holds several."""


class UploadOptions(FileOptions):
    """How to read a file, and what to store of it."""

    cpap_use_only: bool = False
    """Store only the hours of use on a CPAP card, and none of its nights."""
    upload_id: UUID | None = None
    """An id of your choosing, with which you can cancel the upload while it is under way."""


class Uploaded(View):
    """A file that has been stored."""

    id: UUID
    """The upload's id."""
    starts_at: datetime
    """When the recording begins."""
    ends_at: datetime
    """When the recording ends."""


class UploadView(View):
    """What has become of an upload."""

    id: UUID
    """The upload's id."""
    patient_id: UUID
    """Whose record it was put in."""
    status: UploadStatus
    """It is `ready` once its nights are found and their analyses have ended."""
    nights: list[NightView]
    """The nights that show its signals, oldest first. A long file may hold none."""
    cpap_days: int
    """For how many days it lists hours of CPAP use."""


class Move(Body):
    """Where an upload belongs."""

    patient_id: UUID | None = None
    """The right patient; without it, the same one."""
    start: ClockTime | None = None
    """When the recording really began; without it, the same moment. Without a zone, it is on the
    right patient's clock."""
    reason: Note = Field(min_length=1)
    """Why it is moved."""


class PreviewChannel(View):
    """One channel or column of a file."""

    label: str
    """Its name in the file."""
    used_as: str | None
    """What it would be used as; null if it would be left out."""
    reason: str
    """Why."""
    rate_hz: float | None
    """Its sampling rate in Hz."""


class PreviewNight(View):
    """One recording in a file."""

    number: int | None
    """The value for `night` that picks it; null if it is the file's only one."""
    starts_at: datetime | None
    """When it would begin, with the offset of the patient's clock."""
    duration_s: float
    """Its length in seconds."""
    overlap: str | None
    """A sentence, if it overlaps a night that the patient already has."""


class Preview(View):
    """What a file holds, as `nightwave inspect` shows it. Nothing of it is stored."""

    format: str
    """The format that was recognised."""
    channels: list[PreviewChannel]
    """Its channels or columns."""
    nights: list[PreviewNight]
    """The recordings that can be uploaded."""
    cpap_days: int
    """For how many days it lists hours of CPAP use."""
    warnings: list[str]
    """What was assumed or repaired."""
    problem: str | None
    """Why it cannot be uploaded as it is."""
    choices: dict[str, list[str]]
    """The options that would settle the problem, each with the values that the file offers."""
