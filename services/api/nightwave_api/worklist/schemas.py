"""What the worklist's routes take and give."""

from dataclasses import dataclass
from typing import Annotated, Literal
from uuid import UUID

from fastapi import Query
from pydantic import BaseModel, Field

from nightwave.care.attention import Concern
from nightwave_api.alerts.schemas import AlertView
from nightwave_api.diary.schemas import NoteView
from nightwave_api.nights.schemas import NightView
from nightwave_api.patients.schemas import PatientSearch, PatientView

Show = Literal["current", "new", "alerts", "notes", "discharged"] | Concern
Sort = Literal["urgency", "name", "ahi", "last_night"]
Responsible = Literal["anybody", "me", "nobody"] | UUID


@dataclass(frozen=True)
class Whose:
    """Which patients a list is about."""

    search: PatientSearch = ""
    responsible: Annotated[
        Responsible, Query(description="Whose patients: a word, or a clinician's user id.")
    ] = "anybody"


class Task(BaseModel):
    kind: Literal["new_review", "held_signal", "deletion_request"] = Field(
        description="What waits."
    )
    text: str = Field(description="What waits, in words for staff.")
    page: str = Field(description="The path of the page on which it is settled.")


class WorklistEntry(BaseModel):
    patient: PatientView = Field(description="The patient.")
    responsible_name: str | None = Field(description="The responsible clinician's name.")
    alerts: list[AlertView] = Field(description="Their open alerts, the most urgent first.")
    notes: list[NoteView] = Field(description="Their latest three unread diary notes.")
    unread_notes: int = Field(description="The number of all their unread diary notes.")
    tasks: list[Task] = Field(description="What else waits for staff.")
    last_night: NightView | None = Field(description="Their latest reported night.")


class ReportToSign(BaseModel):
    patient: PatientView = Field(description="The patient.")
    night: NightView = Field(description="The night, with the figures that alerts read.")
