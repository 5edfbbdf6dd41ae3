"""What the live routes and the WebSocket take and give."""

from datetime import date, datetime
from typing import Annotated, Literal
from uuid import UUID

from pydantic import BaseModel, BeforeValidator, Field

from nightwave.signal.evidence import Evidence
from nightwave.sleep.hypnogram import Stage
from nightwave_api.fields import Body, Secret, Serial, View
from nightwave_platform.store.signal.live import MISSING_POINT


def _trace_points(trace: object) -> object:
    if not isinstance(trace, bytes):
        return trace
    return [None if point == MISSING_POINT else point for point in memoryview(trace).cast("b")]


class EpochView(View):
    patient_id: UUID = Field(description="Whose bed it was.")
    start_at: datetime = Field(description="When the 30 s began.")
    stage: Stage = Field(description="`unscored` unless the evidence is `body`.")
    evidence: Evidence = Field(
        description="What the signal showed: a person breathing (`body`), an empty bed (`empty`), "
        "something that is not a person's breathing (`no_body`) or nothing (`no_data`). After the "
        "last two only `present` can tell whether anybody was in bed."
    )
    probabilities: list[float] | None = Field(
        description="Of wake, light, deep and REM, each from 0 to 1; null where unscored."
    )
    breathing_rate_per_min: float | None = Field(description="Breaths a minute, if measurable.")
    quality: float = Field(description="How clear the breathing was, from 0 to 1.")
    present: bool | None = Field(
        description="Whether the sensor saw somebody in bed; null where it could not tell. If it "
        "did and the evidence is not `body`, the signal is weak."
    )
    trace: Annotated[list[int | None], BeforeValidator(_trace_points)] = Field(
        description="A picture of the breathing, without unit, from -127 to 127 and evenly spread "
        "over the 30 s; null where samples are missing."
    )


class LiveBed(BaseModel):
    patient_id: UUID = Field(description="Whose bed it is.")
    name: str = Field(description="The patient's name.")
    birth_date: date | None = Field(description="The patient's date of birth, if known.")
    record_number: str | None = Field(description="The clinic's own number for the patient.")
    time_zone: str = Field(description="The patient's IANA time zone.")
    simulated: bool = Field(description="Whether the patient is simulated.")
    latest: list[EpochView] = Field(description="Up to the last two epochs, oldest first.")
    age_s: float | None = Field(
        description="Seconds since the latest epoch ended. Past 90, show that there is no data."
    )
    since: datetime | None = Field(description="When the first of `stages` began.")
    stages: list[Stage] = Field(description="The night so far, one stage for each 30 s.")
    cursor: int = Field(description="Give it to the WebSocket as `after` to get what follows.")


class Hello(Body):
    """A viewer's first and only message."""

    token: Secret | None = Field(
        default=None, description="An access token. A browser is known by its cookie instead."
    )
    patient_ids: list[UUID] | None = Field(
        default=None, max_length=500, description="Without it, everybody whom the caller may see."
    )
    after: Serial | None = Field(
        default=None, description="An earlier cursor. Without it, only what is new from now on."
    )


class Epochs(BaseModel):
    type: Literal["epochs"] = "epochs"
    cursor: int = Field(description="Pass it as `after` to get what follows these.")
    epochs: list[EpochView] = Field(description="In the order in which they were stored.")
    ages_s: list[float] = Field(
        default=[], description="For each of `epochs`, the seconds since it ended."
    )
