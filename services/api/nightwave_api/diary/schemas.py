"""What the diary's routes take and give."""

import datetime as dt
from typing import Self

from pydantic import BaseModel, Field, computed_field, model_validator

from nightwave.sleep.therapy import Window
from nightwave_api.fields import Body, Note, TimeOfDay, View


class _Remembered(BaseModel):
    bedtime: TimeOfDay = Field(description="When they went to bed, on their own clock.")
    rise_time: TimeOfDay = Field(description="When they got up, on their own clock.")
    latency_min: int = Field(ge=0, le=1440, description="Minutes that it took to fall asleep.")
    awake_min: int = Field(ge=0, le=1440, description="Minutes awake after that.")
    rating: int = Field(ge=1, le=5, description="From 1, very poor, to 5, very good.")
    note: Note = Field("", description="Anything else. It is not a way to get urgent help.")

    @property
    def _in_bed_min(self) -> float:
        return Window(self.bedtime, self.rise_time).length_min


class NewEntry(_Remembered, Body):
    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if self._in_bed_min == 0 or self.latency_min + self.awake_min > self._in_bed_min:
            raise ValueError("the time awake is longer than the time in bed")
        return self


class EntryView(_Remembered, View):
    date: dt.date

    @computed_field  # type: ignore[prop-decorator]
    @property
    def tib_min(self) -> float:
        return self._in_bed_min

    @computed_field  # type: ignore[prop-decorator]
    @property
    def tst_min(self) -> float:
        return self._in_bed_min - self.latency_min - self.awake_min
