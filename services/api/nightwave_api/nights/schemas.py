"""What the routes of nights take and give."""

import datetime as dt
from typing import Literal
from uuid import UUID

from pydantic import BaseModel, Field

from nightwave.care.summary import Summary
from nightwave.signal.recording import SignalKind
from nightwave_api.fields import Body, Note

Status = Literal["recording", "analysing", "ready", "failed", "superseded", "withdrawn"]


class NightView(BaseModel):
    """A stretch in bed, with the figures of its current report."""

    id: UUID = Field(description="The night's id.")
    patient_id: UUID = Field(description="Whose night it is.")
    date: dt.date = Field(description="The patient's local date of the night's morning.")
    time_zone: str = Field(description="The time zone that it was slept in.")
    starts_at: dt.datetime = Field(description="When the night begins.")
    ends_at: dt.datetime = Field(description="When the night ends.")
    is_main: bool = Field(description="False for a nap, and for a night that does not count.")
    status: Status = Field(description="How far the night has come, or why it is set aside.")
    error: str | None = Field(description="Why the analysis failed.")
    revision: int | None = Field(description="The number of the current report, if there is one.")
    corrected: bool = Field(description="Whether a clinician corrected the current report.")
    signed_at: dt.datetime | None = Field(description="When the current report was signed.")
    signal_expired: bool = Field(description="Whether the raw signal is no longer kept.")
    summary: Summary | None = Field(description="The figures of the current report.")
    counts: bool = Field(description="Whether trends and alerts take this night into account.")
    needs_new_review: bool = Field(
        description="Whether signal has arrived that the reviewed report does not cover."
    )
    superseded_by_id: UUID | None = Field(description="The night that late data joined this to.")
    attached_to_id: UUID | None = Field(description="The night that shows this one's oximetry.")
    outranked_by_id: UUID | None = Field(
        description="The overlapping record with better evidence, which counts instead."
    )
    attached_ids: list[UUID] = Field(description="The oximeters' records that this night shows.")
    outranked_ids: list[UUID] = Field(description="The overlapping records that give way to it.")
    disagreement: str | None = Field(
        description="One sentence, where overlapping records give different results."
    )
    upload_id: UUID | None = Field(description="The upload that the night came from, if any.")
    withdrawn_at: dt.datetime | None = Field(description="When the night was withdrawn.")
    withdrawn_by_name: str | None = Field(description="Who withdrew it, if a person did.")
    withdrawal_reason: str | None = Field(description="Why it was withdrawn.")
    can_be_restored: bool = Field(description="Whether it is withdrawn, and can be put back.")


class Withdrawal(Body):
    """A request to withdraw a night."""

    reason: Note = Field(min_length=1, description="Why the night does not belong in the record.")


class Waveform(BaseModel):
    """Point n lies `start_s + n * step_s` after the report's start; null is a gap.

    Where the range has more samples than points, each point is the lowest and the highest of
    its samples. Otherwise both lists hold the samples themselves.
    """

    start_s: float = Field(description="Seconds from the report's start to the first point.")
    step_s: float = Field(description="Seconds from one point to the next.")
    low: list[float | None] = Field(description="Each point's lowest sample.")
    high: list[float | None] = Field(description="Each point's highest sample.")


class SignalWaveform(Waveform):
    """A range of one signal. Its lists are empty where the range lies outside the signal."""

    index: int = Field(description="Its place among the night's signals, from 0.")
    label: str = Field(description="Its name in the file, or that of its kind.")
    kind: SignalKind = Field(description="What it measures.")
    unit: str | None = Field(description="Null for breathing, in any unit, and position codes.")
    rate_hz: float = Field(description="Its sampling rate in Hz.")
    source: str | None = Field(description="The second device or file that it came from.")


class Signals(BaseModel):
    """A range of all of a night's signals."""

    signals: list[SignalWaveform] = Field(description="The same ones for any range.")
