"""Sleep stages over time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from itertools import groupby
from typing import NamedTuple

from nightwave.epochs import EPOCH_S as EPOCH_S
from nightwave.epochs import whole_epochs as whole_epochs
from nightwave.errors import InputError


class Stage(StrEnum):
    """An epoch's stage. Light is N1 and N2, and deep is N3."""

    WAKE = "wake"
    LIGHT = "light"
    DEEP = "deep"
    REM = "rem"
    UNSCORED = "unscored"

    @property
    def asleep(self) -> bool:
        return self in _ASLEEP


_ASLEEP = frozenset({Stage.LIGHT, Stage.DEEP, Stage.REM})
# The order of a model's classes, and of stage probabilities.
SCORED_STAGES = (Stage.WAKE, Stage.LIGHT, Stage.DEEP, Stage.REM)


class Run(NamedTuple):
    """Consecutive epochs of one stage."""

    stage: Stage
    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class Hypnogram:
    """One stage for each epoch from `start`.

    Raises:
        InputError: A stage is unknown, or `epoch_s` is not above 0.
    """

    stages: tuple[Stage, ...]
    """The stages, or their names."""
    epoch_s: float = EPOCH_S
    """The length of an epoch."""
    start: datetime | None = None
    """When the first begins, where that is known."""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.epoch_s) and self.epoch_s > 0):
            raise InputError(f"an epoch lasts a positive number of seconds, not {self.epoch_s}")
        try:
            stages = [each if type(each) is Stage else Stage(each) for each in self.stages]
            object.__setattr__(self, "stages", tuple(stages))
        except ValueError as error:
            raise InputError(f"{error}; the stages are {', '.join(Stage)}") from error

    def __len__(self) -> int:
        return len(self.stages)

    @property
    def duration_s(self) -> float:
        return len(self.stages) * self.epoch_s

    @property
    def sleep_s(self) -> float:
        return sum(self.stages.count(stage) for stage in Stage if stage.asleep) * self.epoch_s

    def stage_at(self, time_s: float) -> Stage:
        """Look up a moment's stage.

        Args:
            time_s: Seconds after the start.

        Returns:
            Its stage, which is unscored outside the hypnogram.
        """
        index = math.floor(time_s / self.epoch_s)
        return self.stages[index] if 0 <= index < len(self.stages) else Stage.UNSCORED

    def runs(self) -> Iterator[Run]:
        """Go through the night from one change of stage to the next.

        Yields:
            Each run of one stage.
        """
        index = 0
        for stage, group in groupby(self.stages):
            count = len(list(group))
            yield Run(stage, index * self.epoch_s, count * self.epoch_s)
            index += count

    def regrid(self, n_epochs: int, *, offset_s: float = 0.0) -> "Hypnogram":
        """Cut the night into other epochs of 30 s, each staged by its middle.

        Args:
            n_epochs: How many.
            offset_s: When the first begins, in seconds after this start.

        Returns:
            A new hypnogram, without a start.
        """
        middles_s = (offset_s + (index + 0.5) * EPOCH_S for index in range(n_epochs))
        return Hypnogram(tuple(self.stage_at(time_s) for time_s in middles_s))
