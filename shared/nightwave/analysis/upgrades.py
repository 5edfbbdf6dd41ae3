"""Giving reports and summaries that earlier releases stored what today's hold, as they are read.

Only keys that they lack are added, so what was signed stays as it was. Those releases kept a
reason as a sentence alone, and this is the one place that reads such sentences.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from nightwave.analysis.events.grounds import Basis
from nightwave.analysis.reasons import AMOUNTS, EFFICIENCY, LATENCIES, Code

_Json = dict[str, Any]

_RELEASED_SENTENCES = {
    "No stages, events or breathing rate": Code.NO_BREATHING,
    "No sleep statistics": Code.NOTHING_SCORED,
    "Sleep and wake may have been longer: the start": Code.AMOUNTS_WITHOUT_ENDS,
    "Sleep and wake may have been longer": Code.AMOUNTS_UNSEEN,
    "No sleep efficiency: the start": Code.EFFICIENCY_WITHOUT_ENDS,
    "No sleep efficiency": Code.EFFICIENCY_UNSEEN,
    "No sleep latency: |Sleep latency may be too long": Code.LATENCY_UNSEEN,
    "No REM latency: the time": Code.REM_LATENCY_UNSEEN,
    "No AHI: ": Code.TOO_LITTLE_SLEEP,
    "No grade: it depends on pauses": Code.DOUBTFUL_EVENTS,
    "No grade: events could be seen.*too high": Code.SHORT_EITHER_WAY,
    "No grade: events could not.*too high": Code.UNSEEN_EITHER_WAY,
    "No grade: events could be seen": Code.SHORT_TOO_LOW,
    "No grade: events could not": Code.UNSEEN_TOO_LOW,
    "No grade: oxygen fell": Code.ODI_ABOVE_AHI,
    "No grade: many hypopneas": Code.UNCONFIRMED_HYPOPNEAS,
    "No grade: oxygen saturation": Code.OXYGEN_NOT_NORMAL,
    "No grade: the patient is a child": Code.CHILD,
    "No desaturation index": Code.TOO_LITTLE_SPO2,
    "The patient is a child": Code.UNTESTED_ON_CHILDREN,
    "Airflow fell .* more times": Code.MANY_UNCONFIRMED,
    "No sleep latency, WASO": Code.NO_SLEEP,
    "No REM latency: no REM": Code.NO_REM,
    "Oxygen saturation was plainly abnormal": Code.LOW_OXYGEN,
    "The oximetry indices are per hour recorded": Code.ODI_OF_RECORDING,
    "The AHI is that of the part": Code.PARTIAL,
}
# The first release gave no verdict. With more unscored time, its sleep is not to be relied on.
_MOST_UNSCORED_MIN = 30


def upgraded_report(stored: _Json) -> _Json:
    """A report's keys, with `reasons` and the basis of each event."""
    if "reasons" in stored:
        return stored
    figures = defaultdict(list)
    for figure, sentence in stored.get("unsupported", {}).items():
        figures[sentence].append(figure)
    sentences = [*figures, *(s for s in stored.get("warnings", ()) if _code(s) is not Code.UNKNOWN)]
    reasons = [
        {"code": _code(sentence), "figures": figures[sentence], "sentence": sentence}
        for sentence in dict.fromkeys(sentences)
    ]
    events = [
        {"basis": Basis.UNKNOWN} | each if isinstance(each, dict) else each
        for each in stored.get("events", ())
    ]
    return stored | {"reasons": reasons, "events": events}


def upgraded_summary(stored: _Json) -> _Json:
    """A summary's keys, with `reason_codes`."""
    if stored.get("observed_sleep_min") is None and not stored.get("unsupported"):
        return stored | {"reason_codes": _without_verdict(stored)}
    if "reason_codes" in stored:
        return stored
    sentences = stored.get("unsupported") or {}
    return stored | {"reason_codes": {name: _code(each) for name, each in sentences.items()}}


def _without_verdict(summary: Mapping[str, Any]) -> dict[str, Code]:
    if summary.get("unscored_min", 0) > _MOST_UNSCORED_MIN:
        return dict.fromkeys((*AMOUNTS, *LATENCIES, *EFFICIENCY), Code.AMOUNTS_UNSEEN)
    return {"lps_min": Code.NOT_MEASURED}


def _code(sentence: str) -> Code:
    found = (code for start, code in _RELEASED_SENTENCES.items() if re.match(start, sentence))
    return next(found, Code.UNKNOWN)
