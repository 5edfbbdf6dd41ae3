"""What the routes of nights take and give."""

import datetime as dt
from typing import Literal
from uuid import UUID

from pydantic import BaseModel, Field

from nightwave.sleep.summary import Summary

Status = Literal["recording", "analysing", "ready", "failed", "superseded", "withdrawn"]


class NightView(BaseModel):
    """A stretch in bed, with the figures of its current report."""

    id: UUID = Field(description="The night's id.")
    patient_id: UUID = Field(description="Whose night it is.")
    date: dt.date = Field(description="The patient's local date of the night's morning.")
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
    superseded_by_id: UUID | None = Field(description="The night that late data joined this to.")
    attached_to_id: UUID | None = Field(description="The night that shows this one's oximetry.")
    outranked_by_id: UUID | None = Field(
        description="The overlapping record with better evidence, which counts instead."
    )
    disagreement: str | None = Field(
        description="One sentence, where overlapping records give different results."
    )
    upload_id: UUID | None = Field(description="The upload that the night came from, if any.")
    withdrawn_at: dt.datetime | None = Field(description="When the night was withdrawn.")
    withdrawn_by_name: str | None = Field(description="Who withdrew it, if a person did.")
    withdrawal_reason: str | None = Field(description="Why it was withdrawn.")


class Waveform(BaseModel):
    """Point n lies `start_s + n * step_s` after the report's start; null is a gap.

    Where the range has more samples than points, each point is the lowest and the highest of
    its samples. Otherwise both lists hold the samples themselves.
    """

    start_s: float = Field(description="Seconds from the report's start to the first point.")
    step_s: float = Field(description="Seconds from one point to the next.")
    low: list[float | None] = Field(description="Each point's lowest sample.")
    high: list[float | None] = Field(description="Each point's highest sample.")
