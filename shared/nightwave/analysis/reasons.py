"""Why a figure is withheld or needs a remark: a code, and the sentence that is made from it."""

from collections.abc import Sequence
from enum import StrEnum, auto
from string import Formatter

from pydantic import BaseModel

from nightwave.analysis.limits import Indices, Spo2
from nightwave.sleep.events import MIN_SLEEP_FOR_AHI_S

# Unsupported, these are null. The others stay, as the least that the truth can be.
LATENCIES = ("sol_min", "lps_min", "rem_latency_min")
EFFICIENCY = ("se_percent",)
AMOUNTS = ("tst_min", "waso_min", "light_min", "deep_min", "rem_min")


class Code(StrEnum):
    """The codes are stored and sent, so they keep their spelling."""

    NO_BREATHING = auto()
    NOTHING_SCORED = auto()
    AMOUNTS_WITHOUT_ENDS = auto()
    AMOUNTS_UNSEEN = auto()
    EFFICIENCY_WITHOUT_ENDS = auto()
    EFFICIENCY_UNSEEN = auto()
    LATENCY_UNSEEN = auto()
    REM_LATENCY_UNSEEN = auto()
    TOO_LITTLE_SLEEP = auto()
    DOUBTFUL_EVENTS = auto()
    SHORT_EITHER_WAY = auto()
    UNSEEN_EITHER_WAY = auto()
    SHORT_TOO_LOW = auto()
    UNSEEN_TOO_LOW = auto()
    ODI_ABOVE_AHI = auto()
    UNCONFIRMED_HYPOPNEAS = auto()
    PRESENCE_DROPPED = auto()
    OXYGEN_NOT_NORMAL = auto()
    CHILD = auto()
    SLOW_SPO2 = auto()
    TOO_LITTLE_SPO2 = auto()
    UNTESTED_ON_CHILDREN = auto()
    NO_SLEEP = auto()
    NO_REM = auto()
    MANY_UNCONFIRMED = auto()
    LOW_OXYGEN = auto()
    ODI_OF_RECORDING = auto()
    PARTLY_SLOW_SPO2 = auto()
    PARTIAL = auto()
    NOT_MEASURED = auto()
    UNKNOWN = auto()


_NO_ENDS = "the start or the end of the night was not observed."
_UNSEEN = "{unseen_min:.0f} min of the night were not observed."
_SHORT = "No grade: events could be seen in only {observed_sleep_min:.0f} min of sleep"
_BLIND = "No grade: events could not be seen in {blind_share:.0%} of the night"

# The names in braces are those of `observation.Facts`.
SENTENCES = {
    Code.NO_BREATHING: "No stages, events or breathing rate: the recording has no breathing "
    "signal.",
    Code.NOTHING_SCORED: "No sleep statistics: no epoch could be scored.",
    Code.AMOUNTS_WITHOUT_ENDS: f"Sleep and wake may have been longer: {_NO_ENDS}",
    Code.AMOUNTS_UNSEEN: f"Sleep and wake may have been longer: {_UNSEEN}",
    Code.EFFICIENCY_WITHOUT_ENDS: f"No sleep efficiency: {_NO_ENDS}",
    Code.EFFICIENCY_UNSEEN: f"No sleep efficiency: {_UNSEEN}",
    Code.LATENCY_UNSEEN: "No sleep latency: much of the time before sleep was not observed.",
    Code.REM_LATENCY_UNSEEN: "No REM latency: the time before REM was not all seen.",
    Code.TOO_LITTLE_SLEEP: f"No AHI: it needs at least {MIN_SLEEP_FOR_AHI_S / 60:g} minutes of "
    "scored sleep.",
    Code.DOUBTFUL_EVENTS: "No grade: it depends on pauses that may be lost samples.",
    Code.SHORT_EITHER_WAY: f"{_SHORT}, so the AHI may be too low or too high.",
    Code.UNSEEN_EITHER_WAY: f"{_BLIND}, so the AHI may be too low or too high.",
    Code.SHORT_TOO_LOW: f"{_SHORT}, so the AHI may be too low.",
    Code.UNSEEN_TOO_LOW: f"{_BLIND}, so the AHI may be too low.",
    Code.ODI_ABOVE_AHI: "No grade: oxygen fell {odi4:.0f} times an hour, so events were missed and "
    "the AHI is too low.",
    Code.UNCONFIRMED_HYPOPNEAS: "No grade: many hypopneas had no desaturation; if they ended in "
    "arousals, which were not measured, the AHI is about {widest_ahi:.0f}.",
    Code.PRESENCE_DROPPED: "No grade: the sensor lost the sleeper for a moment "
    "{presence_drops:.0f} times, as it can in an apnea, so the AHI may be too low.",
    Code.OXYGEN_NOT_NORMAL: "No grade: oxygen saturation was plainly abnormal, though few "
    "breathing events were found.",
    Code.CHILD: "No grade: the patient is a child, and the grades are those of adults.",
    Code.SLOW_SPO2: "No desaturation index: the SpO2 readings are too far apart to show a fall, "
    f"which takes one every {Spo2.LONGEST_INTERVAL_S} s. They rule out no event, and the lowest "
    "saturation may have been missed.",
    Code.TOO_LITTLE_SPO2: "No desaturation index: it needs at least "
    f"{Indices.LEAST_VALID_FOR_ODI_MIN} minutes of valid SpO2.",
    Code.UNTESTED_ON_CHILDREN: "The patient is a child: nothing here was checked on children.",
    Code.NO_SLEEP: "No sleep latency, WASO or REM latency: no sleep was found.",
    Code.NO_REM: "No REM latency: no REM sleep was found.",
    Code.MANY_UNCONFIRMED: "Airflow fell {unconfirmed_hypopneas:.0f} more times without a "
    "desaturation. A study that measures arousals may count those as hypopneas.",
    Code.LOW_OXYGEN: "Oxygen saturation was plainly abnormal.",
    Code.ODI_OF_RECORDING: "The oximetry indices are per hour recorded, and not per hour of sleep.",
    Code.PARTLY_SLOW_SPO2: "For {slow_spo2_min:.0f} min the SpO2 readings are too far apart to "
    "show a fall. The desaturation index leaves that time out.",
    Code.PARTIAL: "The AHI is that of the part of the night that was observed; the rest may have "
    "differed.",
}


class Reason(BaseModel, frozen=True, use_attribute_docstrings=True):
    """One finding of the verdict on a night."""

    code: str
    """Which rule gave it. Later releases may add codes."""
    figures: list[str]
    """The figures that it leaves unsupported; none for a remark."""
    values: dict[str, float] = {}
    """The numbers that its sentence names."""
    sentence: str
    """The same in English, as it stands among the warnings."""


def reason(code: Code, figures: Sequence[str], facts: object) -> Reason:
    """A reason, with the numbers for its sentence taken from the attributes of `facts`."""
    names = [name for _, name, *_ in Formatter().parse(SENTENCES[code]) if name]
    values = {name: round(getattr(facts, name), 4) for name in names}
    sentence = SENTENCES[code].format(**values)
    return Reason(code=code, figures=list(figures), values=values, sentence=sentence)
