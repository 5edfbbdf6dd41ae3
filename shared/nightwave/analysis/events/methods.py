"""How a night's events were found, in words."""

from nightwave.analysis.limits import Candidates, Confirming, Measuring, Spo2
from nightwave.sleep.events import MIN_EVENT_S

_FALLS = f"falls by {1 - Candidates.REDUCED:.0%} for {MIN_EVENT_S:g} s and SpO2 then falls by"
_AMONG_OTHERS = "among other events also counts, in place of an arousal, which is not measured."
_IN_AIRFLOW = (
    f"Airflow {_FALLS} {Spo2.LEAST_FALL_PERCENT:g} points. In a night with apnea, a fall by half "
    f"{_AMONG_OTHERS}"
)
_IN_MOVEMENT = (
    f"Breathing movement {_FALLS} {Confirming.SURE_FALL_PERCENT:g} points. In a night with apnea, "
    f"a smaller desaturation, a fall by half or one that the model recognises {_AMONG_OTHERS}"
)
_WITHOUT_OXIMETRY = (
    "Estimated from the fall in breathing alone. No desaturation or arousal was measured, so it "
    "follows no scoring manual."
)


def event_method(flow_share: float, oximetry_share: float, *, has_cause: bool) -> str:
    """Which signals the events come from. Shares are of the observed time."""
    source = "airflow"
    if flow_share < Measuring.SHARE_WORTH_NAMING:
        source = "breathing movement, with no airflow"
    elif flow_share < 1 - Measuring.SHARE_WORTH_NAMING:
        source = f"airflow ({flow_share:.0%} of the time) and otherwise breathing movement"
    oxygen = ", with SpO2" if oximetry_share >= Measuring.SHARE_WORTH_NAMING else ""
    cause = (
        "; their cause from effort"
        if has_cause and flow_share >= Measuring.SHARE_WORTH_NAMING
        else ""
    )
    return f"Events estimated from {source}{oxygen}{cause}."


def hypopnea_rule(flow_share: float, oximetry_share: float) -> str:
    """What counted as a hypopnea. `flow_share` is of the time with SpO2."""
    least = Measuring.SHARE_WORTH_NAMING
    if oximetry_share < least:
        return _WITHOUT_OXIMETRY
    lacking = f"For the {1 - oximetry_share:.0%} of the time without SpO2, it is an estimate."
    parts = {
        _IN_AIRFLOW: flow_share >= least,
        _IN_MOVEMENT: flow_share <= 1 - least,
        lacking: oximetry_share <= 1 - least,
    }
    return " ".join(words for words, applies in parts.items() if applies)
