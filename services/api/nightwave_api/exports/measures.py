"""A night's figures under their codes, for CSV and FHIR."""

from typing import NamedTuple

from nightwave.display.figures import is_oximetry_only
from nightwave.report import Report
from nightwave.signal.recording import Position


class Measure(NamedTuple):
    text: str
    # As UCUM writes it.
    unit: str
    # Only where a LOINC code is known to mean this. That of the AHI is for 24 hours.
    loinc: str | None = None


# Every report has these, or a reason why not.
BASIC = {
    "ahi": Measure("Apnea-hypopnea index, estimated", "/h"),
    "breathing_rate_per_min": Measure("Median breathing rate in bed", "/min"),
    "tib_min": Measure("Time in bed", "min"),
    "tst_min": Measure("Total sleep time, estimated", "min", "93832-4"),
    "se_percent": Measure("Sleep efficiency, estimated", "%"),
    "sol_min": Measure("Sleep latency, estimated", "min"),
    "waso_min": Measure("Wake after sleep onset, estimated", "min", "103215-0"),
    "light_min": Measure("Light sleep, estimated", "min", "93830-8"),
    "deep_min": Measure("Deep sleep, estimated", "min", "93831-6"),
    "rem_min": Measure("REM sleep, estimated", "min", "93829-0"),
}
# The parts of the AHI, which are no surer than the whole.
INDICES = {
    "apnea_index": Measure("Apnea index, estimated", "/h", "90562-0"),
    "hypopnea_index": Measure("Hypopnea index, estimated", "/h", "90561-2"),
    "obstructive_apnea_index": Measure("Obstructive apnea index, estimated", "/h"),
    "central_apnea_index": Measure("Central apnea index, estimated", "/h"),
    "mixed_apnea_index": Measure("Mixed apnea index, estimated", "/h"),
    "ahi_rem": Measure("Apnea-hypopnea index in REM sleep, estimated", "/h"),
    "ahi_nrem": Measure("Apnea-hypopnea index in non-REM sleep, estimated", "/h"),
    **{
        f"ahi_{name}": Measure(f"Apnea-hypopnea index, {name}, estimated", "/h")
        for name in map(str.lower, Position.__members__)
    },
}
# Only some recordings have these.
FURTHER = {
    "lps_min": Measure("Latency to persistent sleep, estimated", "min"),
    "observed_sleep_min": Measure("Sleep in which events could be seen, estimated", "min"),
    # LOINC's index names no threshold, so only one of ours can have it.
    "odi3": Measure("Oxygen desaturation index, 3%", "/h", "90567-9"),
    "odi4": Measure("Oxygen desaturation index, 4%", "/h"),
    "spo2_mean_percent": Measure("Mean oxygen saturation", "%", "103209-3"),
    "spo2_lowest_percent": Measure("Lowest oxygen saturation", "%"),
    "t90_min": Measure("Time with oxygen saturation under 90%", "min"),
    "hypoxic_burden": Measure("Hypoxic burden", "%.min/h"),
    "spo2_valid_min": Measure("Time with valid oximetry", "min"),
    **INDICES,
    "event_mean_duration_s": Measure("Mean length of events, estimated", "s"),
    "event_longest_duration_s": Measure("Length of the longest event, estimated", "s"),
    "periodic_breathing_min": Measure("Periodic breathing, estimated", "min"),
}
MEASURES = BASIC | FURTHER


def measure_values(report: Report) -> dict[str, float | None]:
    """The value of each of `MEASURES` in a report."""
    found = vars(report) | vars(report.statistics)
    for prefix, part in (("spo2", report.oximetry), ("event", report.event_statistics)):
        for name, value in vars(part).items() if part else ():
            found[name] = found[f"{prefix}_{name}"] = value
    found |= {f"ahi_{name}": ahi for name, ahi in found.get("ahi_by_position", {}).items()}
    if is_oximetry_only(report):
        # An oximeter does not know whether its wearer was in bed.
        found["tib_min"] = None
    return {name: found.get(name) for name in MEASURES}
