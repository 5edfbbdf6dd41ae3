"""A night and the alerts, in words for the person who slept."""

from collections.abc import Iterable, Iterator

from nightwave.analysis.warnings import AIMING
from nightwave.care.attention import Concern
from nightwave.care.multi_night import has_low_oxygen, is_lower_bound, time_to_fall_asleep_min
from nightwave.care.summary import Summary
from nightwave.sleep.events import CLEAR_AHI, Severity

NOT_RULED_OUT = (
    "A low figure does not rule out sleep apnea. If you snore loudly or are sleepy by day, "
    "tell your clinician."
)
DRIVING = (
    "Disturbed breathing at night can make you fall asleep by day. Do not drive or use "
    "machinery when you feel sleepy."
)
CHILD = (
    "These estimates were made for adults and have not been checked on children, in whom even "
    "a few pauses an hour can matter. Please ask the clinician what they mean."
)

_APNEA = (
    "The sensor estimates that your breathing often paused or became shallow during sleep. "
    "This can be sleep apnea, which can be treated. Please talk to your clinician."
)
_ADVICE = {
    Concern.HIGH_AHI: _APNEA,
    Concern.RISING_AHI: _APNEA,
    Concern.LOW_OXYGEN: "Your oxygen level was low, or fell often, during the night. Please talk "
    "to your clinician soon. If you are short of breath now, get medical help at once.",
    Concern.INSOMNIA: "The sensor estimates that it often took you long to fall asleep this week. "
    "If that troubles you, please talk to your clinician: there is good treatment.",
    Concern.BREATHING_RATE: "Your breathing rate in sleep has changed from what is usual for you. "
    "Please tell your clinician, and do so today if you feel unwell.",
    Concern.POOR_SIGNAL: "The sensor could not follow much of your recent nights. Check that it "
    "points at your chest with nothing in between, and that no fan is near it.",
    Concern.SILENT_DEVICE: "Your sensor has gone quiet. Check its power and its network.",
}
# Less is ordinary, in somebody who reads or turns about before sleeping.
_NOTABLE_WEAK_MIN = 30
_MAKE_SLEEPY = {Concern.HIGH_AHI, Concern.RISING_AHI, Concern.LOW_OXYGEN}
_GRADES = {
    Severity.NORMAL: "That is in the usual range.",
    Severity.MILD: "That is a little more than usual.",
    Severity.MODERATE: "That is clearly more than usual.",
    Severity.SEVERE: "That is much more than usual.",
}


def advice_for(concerns: Iterable[Concern]) -> list[str]:
    """What the patient should know and do about these alerts, each thing once."""
    concerns = list(concerns)
    messages = list(dict.fromkeys(_ADVICE[each] for each in concerns))
    if sleepy := [_ADVICE[each] for each in concerns if each in _MAKE_SLEEPY]:
        messages[messages.index(sleepy[0])] += f" {DRIVING}"
    return messages


def describe_night(
    night: Summary, *, is_main: bool = True, child: bool = False, low_oxygen_week: bool = False
) -> tuple[str, list[str]]:
    """A headline and sentences, which claim nothing that the evidence does not support."""
    headline, *sentences = _sleep(night, is_main)
    ahi = night.supported("ahi")
    low_oxygen = has_low_oxygen(night)
    if night.has_breathing:
        sentences.append(_breathing(night, child, doubt_low=low_oxygen or low_oxygen_week))
    if (night.weak_min or 0) >= _NOTABLE_WEAK_MIN:
        sentences.append(f"For a while the sensor saw you, but not your breathing. {AIMING}")
    if low_oxygen:
        sentences.append(
            "Your oxygen level was low, or fell often, in this night. Please tell your clinician."
        )
    elif night.supported("odi3") is not None:
        sentences.append("The oximeter showed nothing plainly wrong with your oxygen level.")
    if low_oxygen or (ahi or 0) >= CLEAR_AHI:
        sentences.append(DRIVING)
    else:
        sentences.append(
            NOT_RULED_OUT if ahi is not None else "This does not rule out sleep apnea."
        )
    return headline, [*sentences, CHILD] if child else sentences


def _sleep(night: Summary, is_main: bool) -> Iterator[str]:
    """The headline, and then the sentences about sleep."""
    asleep_min = night.supported("tst_min")
    if not night.has_breathing:
        yield "Only your oxygen was recorded"
        yield "Sleep cannot be estimated from an oximeter alone."
    elif asleep_min is None:
        much = not night.tst_min or night.unscored_percent > 50
        yield f"The sensor missed {'much' if much else 'part'} of this night"
        yield "Your time asleep cannot be estimated from the part that it followed."
    elif asleep_min == 0:
        yield "The sensor found no sleep"
        yield "That is estimated from your breathing, and you may have slept all the same."
    elif not is_main:
        yield f"A short recording, with {_about(asleep_min)} of sleep"
        yield "That is estimated from your breathing. You may have slept before or after it."
    else:
        yield f"You slept {_about(asleep_min)}"
        parts = ["These times are estimated from your breathing."]
        if (latency_min := time_to_fall_asleep_min(night)) is not None:
            parts.append(f"Falling asleep took {_about(latency_min)}.")
        if (awake_min := night.supported("waso_min")) is not None:
            parts.append(f"After first dozing off you lay awake for {_about(awake_min)}.")
        yield " ".join(parts)


def _breathing(night: Summary, child: bool, *, doubt_low: bool) -> str:
    ahi = night.supported("ahi")
    if ahi is None:
        return "This night gives no reliable estimate of pauses in your breathing."
    times = round(ahi)
    often = {0: "less than once", 1: "about once"}.get(times, f"about {times} times")
    sentence = f"It is estimated that your breathing paused or became shallow {often} an hour."
    if is_lower_bound(night):
        return f"{sentence} The true figure may be higher."
    if child or (doubt_low and night.severity is Severity.NORMAL):
        return sentence
    if night.severity is None:
        return f"{sentence} That is uncertain, because the sensor missed some of the night."
    return f"{sentence} {_GRADES[night.severity]}"


def _about(minutes: float) -> str:
    """To five minutes: the estimate is no finer."""
    hours, rest = divmod(5 * round(minutes / 5), 60)
    if not hours:
        return f"about {rest} minutes" if rest else "a few minutes at most"
    return f"about {hours} h {rest:02d} min" if rest else f"about {hours} h"
