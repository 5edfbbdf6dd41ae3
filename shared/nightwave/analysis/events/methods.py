"""How a night's events were found, in words."""

from nightwave.analysis.limits import Measuring

_WITH_OXIMETRY = (
    "Breathing falls by 30% for 10 s and SpO2 then falls by 3 points. In a night with apnea, a "
    "fall by half among other events also counts, in place of an arousal, which is not measured."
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


def hypopnea_rule(oximetry_share: float) -> str:
    """What counted as a hypopnea."""
    if oximetry_share < Measuring.SHARE_WORTH_NAMING:
        return _WITHOUT_OXIMETRY
    if oximetry_share > 1 - Measuring.SHARE_WORTH_NAMING:
        return _WITH_OXIMETRY
    lacking = f"For the {1 - oximetry_share:.0%} of the time without SpO2, it is an estimate."
    return f"{_WITH_OXIMETRY} {lacking}"
