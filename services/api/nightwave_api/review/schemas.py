"""What the review routes take and give."""

import datetime as dt
from typing import Annotated
from uuid import UUID

from pydantic import AliasPath, AwareDatetime, BeforeValidator, Field

from nightwave.care.multi_night import AhiEstimate
from nightwave.care.summary import DatedNight, Measure
from nightwave.care.trends import Estimate
from nightwave.sleep.events import MIN_EVENT_S, Cause, EventKind
from nightwave.sleep.hypnogram import Stage
from nightwave_api.fields import Body, Note, Serial, View

MOST_STUDY_NIGHTS = 31
_MOST_CHANGES = 5000
_LONGEST_EVENT_S = 600


class StageChange(Body):
    first_epoch: Serial = Field(description="The first epoch to change; epochs count from 0.")
    last_epoch: Serial = Field(description="The last epoch to change, itself included.")
    stage: Stage = Field(description="The stage that these epochs get.")


class NewEvent(Body):
    onset_s: float = Field(ge=0, description="Seconds from the report's start.")
    duration_s: float = Field(ge=MIN_EVENT_S, le=_LONGEST_EVENT_S, description="In seconds.")
    kind: EventKind = Field(description="Apnea or hypopnea.")
    cause: Cause | None = Field(default=None, description="Null if it cannot be told.")


class Correction(Body):
    revision: Serial = Field(description="The revision that the clinician was looking at.")
    stages: list[StageChange] = Field(
        default=[], max_length=_MOST_CHANGES, description="Changes of stage, applied in order."
    )
    add_events: list[NewEvent] = Field(
        default=[], max_length=_MOST_CHANGES, description="Events to add; each must lie in sleep."
    )
    remove_event_onsets_s: list[float] = Field(
        default=[],
        max_length=_MOST_CHANGES,
        description="The onsets of the events to remove, in seconds from the report's start. "
        "That of one of the `uncounted_events` says that it was no event.",
    )


class Conclusion(Body):
    interpretation: Note | None = Field(
        default=None, description="What the clinician makes of it. The patient can read it."
    )
    plan: Note | None = Field(
        default=None, description="What is to happen next. The patient can read it."
    )


class Signature(Conclusion):
    revision: Serial = Field(description="The revision to sign.")


class Signed(View):
    signed_by_name: str | None = Field(description="The signer's name at that time, if signed.")
    signed_at: dt.datetime | None = Field(description="When it was signed; null if it is not.")
    signature_caveat: str | None = Field(
        description="Why somebody else could have made the signature, such as that the signer had "
        "not yet chosen their own password. Show it with the signature."
    )
    interpretation: str | None = Field(description="The signer's interpretation.")
    plan: str | None = Field(description="The signer's plan.")


class RevisionView(Signed):
    number: int = Field(description="Counts from 1 within the night.")
    created_at: dt.datetime = Field(description="When it was made.")
    model: str = Field(
        validation_alias=AliasPath("summary", "model"), description="The model's name and version."
    )
    corrects: int | None = Field(
        description="The revision that a clinician corrected to make this one; null for a model's."
    )
    author_name: str | None = Field(description="Who made the correction; null for a model's.")
    awaits_review: bool = Field(
        description="Late data or a new birth date changed the night after its review, and "
        "this analysis holds it."
    )
    carried_over: Annotated[bool, BeforeValidator(bool)] = Field(
        validation_alias="original_id",
        description="It was made of a part of this night, before late data joined the parts.",
    )


class NewComment(Body):
    text: Note = Field(min_length=1, description="Plain text.")


class CommentView(View):
    id: UUID = Field(description="Its id.")
    author_name: str = Field(description="The author's name at that time.")
    text: str = Field(description="Plain text.")
    created_at: dt.datetime = Field(description="When it was written.")


class Edit(Body):
    """Sets the stage of a stretch, or else replaces its events by one of `kind` or by none."""

    from_s: float = Field(description="Where it begins, in seconds from the draft's start.")
    to_s: float = Field(description="Where it ends, in seconds from the draft's start.")
    stage: Stage | None = Field(default=None, description="The new stage.")
    kind: EventKind | None = Field(default=None, description="The kind of the new event.")
    cause: Cause | None = Field(default=None, description="The cause of the new event.")


class DraftContent(Conclusion):
    changed_at: AwareDatetime = Field(
        description="When it was last changed, by the client's clock."
    )
    revision: Serial = Field(description="The revision on which the edits were made.")
    start: AwareDatetime = Field(description="That revision's start.")
    duration_s: float = Field(description="That revision's length, in seconds.")
    edits: list[Edit] = Field(max_length=_MOST_CHANGES, description="In the order of their making.")


class ChosenNight(Body):
    night_id: UUID = Field(description="One of the patient's nights.")
    revision: Serial = Field(description="Its revision, as the unsigned study gave it.")


class NewStudy(Conclusion):
    nights: list[ChosenNight] = Field(
        min_length=1, max_length=MOST_STUDY_NIGHTS, description="The nights that it covers."
    )


class StudyNight(View):
    night_id: UUID = Field(description="The night's id.")
    date: dt.date = Field(description="The patient's local date of the night's morning.")
    revision: int = Field(description="The revision that the study uses.")
    corrected: bool = Field(description="Whether a clinician corrected that revision.")
    summary: DatedNight = Field(description="That revision's figures.")


class StudyView(Signed):
    """One report over several nights."""

    number: int | None = Field(description="Counts from 1 for each patient; null until signed.")
    nights: list[StudyNight] = Field(description="Oldest first; empty if it is withdrawn.")
    ahi: AhiEstimate | None = Field(
        description="Events per hour, over the nights that support an AHI."
    )
    means: dict[Measure, Estimate] = Field(description="Over the nights that support each figure.")
    outdated: bool = Field(description="A night has a newer report than the one that was signed.")
    withdrawn: bool = Field(description="One of its nights has left the patient's record.")
