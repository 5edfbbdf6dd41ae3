"""What the diary's routes take and give."""

import datetime as dt
from uuid import UUID

from pydantic import BaseModel, Field

from nightwave.care.therapy import Window
from nightwave_api.fields import Body, Note, TimeOfDay, View


class _Remembered(BaseModel):
    bedtime: TimeOfDay = Field(description="When they went to bed, on their own clock.")
    rise_time: TimeOfDay = Field(description="When they got up, on their own clock.")
    latency_min: int = Field(ge=0, le=1440, description="Minutes that it took to fall asleep.")
    awake_min: int = Field(ge=0, le=1440, description="Minutes awake after that.")
    rating: int = Field(ge=1, le=5, description="From 1, very poor, to 5, very good.")
    note: Note = Field("", description="Anything else. It is not a way to get urgent help.")

    @property
    def window(self) -> Window:
        return Window(self.bedtime, self.rise_time)


class NewEntry(_Remembered, Body):
    """A night as the patient remembers it."""


class EntryView(_Remembered):
    date: dt.date = Field(description="The date of the morning.")
    tib_min: float = Field(description="Minutes in bed, allowing for a change of summer time.")
    tst_min: float = Field(description="Minutes asleep.")


class NoteAcknowledgement(Body):
    note: Note = Field("", description="What was done about it.")
    text: Note | None = Field(None, description="The note that was read; 409 if it has changed.")


class NoteView(View):
    """A diary note as staff see it."""

    patient_id: UUID = Field(description="Whose diary it is in.")
    date: dt.date = Field(description="The date of its entry.")
    note: str = Field(description="What the patient wrote.")
    acknowledged_at: dt.datetime | None = Field(description="When staff acknowledged it.")
    acknowledged_by_name: str | None = Field(description="Who acknowledged it.")
    acknowledgement_note: str = Field(description="What they did about it.")
