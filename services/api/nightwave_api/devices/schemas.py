"""What the device routes take and give."""

import base64
from datetime import date, datetime
from typing import Annotated, Literal
from uuid import UUID

from pydantic import BaseModel, Field, PlainSerializer

from nightwave import wire
from nightwave.sleep.room import BedArea
from nightwave_api.fields import Body, Moment, Name, View

MOST_BEDS = 1000

State = Annotated[
    Literal["new", "streaming", "idle", "offline", "revoked"],
    Field(
        description="`new`: never heard from. `streaming`: signal came in the last 3 minutes. "
        "`idle`: it reports its health but sends no signal."
    ),
]
_Bed = Annotated[int, Field(description="The bed's number on its device; 0 if it has only one.")]


class NewDevice(Body):
    name: Name = Field(description="A name or serial number.")
    patient_id: UUID | None = Field(default=None, description="Assigns its bed from now on.")


class PatientLabel(View):
    """What tells a patient from another of the same name."""

    id: UUID = Field(description="The patient's id.")
    name: str = Field(description="Their name.")
    birth_date: date | None = Field(description="Their date of birth.")
    record_number: str | None = Field(description="Their number in the clinic's records.")
    simulated: bool = Field(description="Whether they are a simulated patient.")


class BedView(BaseModel):
    bed: _Bed
    patient_id: UUID | None = Field(description="The patient who has the bed now.")
    patient_name: str | None = Field(description="That patient's name.")
    assigned_since: datetime | None = Field(description="When their assignment began.")
    patient: PatientLabel | None = Field(description="That patient's identifying details.")


class DeviceView(BaseModel):
    id: UUID = Field(description="The device's id.")
    name: str = Field(description="Its name or serial number.")
    created_at: datetime = Field(description="When it was provisioned.")
    revoked_at: datetime | None = Field(description="When it was cut off.")
    state: State
    advice: str = Field(description="The state in a sentence for the patient, with what to do.")
    last_data_at: datetime | None = Field(description="When signal last arrived.")
    status: wire.Status | None = Field(description="Its latest health report.")
    status_at: datetime | None = Field(description="When that report arrived.")
    clock_offset_s: float | None = Field(
        description="Seconds by which its clock was last ahead of the server's; negative if behind."
    )
    refused_messages: int = Field(description="How many of its messages were ever refused.")
    held_s: float = Field(description="Seconds of signal that are held until staff date them.")
    beds: list[BedView] = Field(description="The beds that it watches; for a patient, their own.")


class ProvisionedDevice(DeviceView):
    mqtt: wire.Credentials = Field(description="Its login and topics, shown only this once.")


class NewAssignment(Body):
    patient_id: UUID = Field(description="The patient who sleeps in the bed.")
    bed: _Bed = Field(default=0, ge=0, le=MOST_BEDS)
    starts_at: Moment | None = Field(
        default=None, description="Backdates the assignment. Without it, it begins now."
    )
    ends_at: Moment | None = Field(
        default=None, description="With `starts_at`, makes it an assignment that is already over."
    )


class AssignmentChange(Body):
    starts_at: Moment | None = Field(default=None, description="When the period really began.")
    ends_at: Moment | None = Field(
        default=None,
        description="When it really ended. Null reopens it; the same as its start cancels it.",
    )


class AssignmentView(View):
    id: UUID = Field(description="The assignment's id.")
    bed: _Bed
    patient_id: UUID = Field(description="The patient whose signal the bed gives in this period.")
    starts_at: datetime = Field(description="When the period begins.")
    ends_at: datetime | None = Field(description="When it ends; null while it goes on.")
    patient: PatientLabel = Field(description="That patient's identifying details.")


class HoldView(View):
    """Signal whose date is in doubt. No patient has it until staff place it."""

    id: UUID = Field(description="The id of this stretch of held signal.")
    bed: _Bed
    reason: Literal["ahead", "behind", "wrong_clock", "stepped_back", "handover"] = Field(
        description="Why its date is in doubt."
    )
    explanation: str = Field(description="That reason in a sentence.")
    starts_at: datetime = Field(description="Its start, by the date that is in doubt.")
    duration_s: float = Field(description="Seconds from its first sample to its last.")
    first_received_at: datetime = Field(description="When its first block arrived.")
    last_received_at: datetime = Field(description="When its latest block arrived.")
    suggested_starts_at: datetime = Field(
        description="Its start by the device's known clock error, or else if it ended on arrival."
    )
    holder: PatientLabel | None = Field(description="Who had the bed when the signal arrived.")


class Placement(Body):
    starts_at: Moment | None = Field(
        default=None, description="When it really began. Without it, `suggested_starts_at` is used."
    )


class CorrectionView(View):
    """Stored signal whose dates are not those that the device gave it."""

    bed: _Bed
    starts_at: datetime = Field(description="The start of the corrected signal.")
    ends_at: datetime = Field(description="The end of the corrected signal.")
    shift_s: float = Field(description="Seconds that were added to the device's dates.")


class RefusedView(View):
    received_at: datetime = Field(description="When the message arrived.")
    reason: str = Field(description="Why it was refused, as the device was told.")
    message_base64: Annotated[
        bytes,
        Field(validation_alias="message", description="The message, in Base64."),
        PlainSerializer(lambda raw: base64.b64encode(raw).decode(), return_type=str),
    ]


class Square(BaseModel):
    x_m: float = Field(description="Its centre, in metres to the radar's right.")
    y_m: float = Field(description="Its centre, in metres ahead of the radar.")
    size_m: float = Field(description="The length of its side, in metres.")
    occupied_s: int = Field(description="Seconds for which somebody was in it.")


class DiscoveredBed(BaseModel):
    bed: int = Field(description="The number by which it is assigned.")
    area: BedArea = Field(description="Where it stands.")


class Room(BaseModel):
    """A room from above, in metres, with the radar at the origin looking along y."""

    last_week: list[Square] = Field(description="Where people were in the last seven days.")
    beds: list[DiscoveredBed] = Field(description="The beds that were discovered.")
