"""What a channel holds, judged by its whole name and never by a part of it."""

import re
import unicodedata
from enum import Enum, auto


class Role(Enum):
    """In order of preference."""

    CHEST = auto()
    ABDOMEN = auto()
    BELT = auto()
    RADAR = auto()
    AIRFLOW = auto()
    BREATHING = auto()


# Best first: processed before raw, a pressure sensor before flow derived from the belts.
_RANKED = {
    Role.CHEST: """
        chest thorax thor thoracic tho thx thrx thora thorac ribcage rc torace torax toracico
        thoracique brust borst thoraxfast thoraxschnell thoraxcal chestdc thordc inductancethorax
        inductancethora induktanzthorax rohdatenthorax""",
    Role.ABDOMEN: """
        abdomen abd abdo abdom abdominal abdm addome abdominale bauch buik belly abdomenfast
        abdomenschnell abdomencal abddc inductanceabdomen induktanzabdomen rohdatenabdomen""",
    Role.BELT: """
        sum ripsum cripsum sumrip sumrips summerips summeeffort ripsumcal summe effort belt rip
        respbelt respeffort respiratoryeffort breathingbelt respirationbelt""",
    Role.RADAR: "displacement chestdisplacement radar radardisplacement",
    Role.AIRFLOW: """
        nasalpressure nasalp npres npress naspres nasalpres nasalpress pflow cannula cannulaflow
        druckflow pressionnasale nasal nasalflow nasalac nasaldc airflow flow flow40ms newair newa
        oronasal nasor nasaloral oronasalairflow nasalairflow flowpatient patientflow cpapflow
        cflow flusspap fluss atemfluss flusso flujo flux debit thermistor therm thermist flowth
        tflow thermistance thermocouple nasaltherm nasaloraltherm oraltherm ripflow ripflowcal
        cripflow xflow flowrate""",
    Role.BREATHING: """
        resp respiration respiratory breathing breath rsp atmung respiro respirazione respiracion
        respiracao ademhaling""",
}
_KNOWN = {
    name: (role, rank) for role, names in _RANKED.items() for rank, name in enumerate(names.split())
}
# Words that qualify a name without changing what it measures: "THOR RES", "Resp chest", "p.Abd".
_QUALIFIERS = re.compile(
    r"resp|respiration|respiratory|res|effort|rip|belt|band|ceinture|sangle|signal|waveform|wave"
    r"|raw|filtered|value|amplitude|movement|sensor|channel|ch|ac|dc|p|\d+"
    r"|mm|cm|m|um|uv|μv|mv|v|au|a|u|adc|counts|ohm|l|s|lps|lpm|pa|cmh2o|mbar"
)
_NOT_BREATHING = re.compile(
    r"rate|rr|bpm|brpm|rpm|frequency|\w*frequenz|frequence|resprate|hr|heart|pulse|spo2|sao2"
    r"|saturation|oxygen|ecg|ekg|eeg|eog|emg|ppg|pleth|snore|snoring|limitation|phase|mask|leak"
    r"|temp|temperature|position|activity|stage|stages|apnea|ahi|age|battery|light|audio|abp"
)
# Names that say nothing: such a column is whatever its file was given as.
PLAIN_NAMES = {"value", "values", "signal", "data", "amplitude"}
_EDF_LABEL_BYTES = 16


def words(name: str) -> list[str]:
    """Lower-case words without accents or punctuation."""
    plain = unicodedata.normalize("NFKD", name).casefold()
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def fold(name: str) -> str:
    """The form in which names are compared: "Onset S", "onset_s" and "onset (s)" are one."""
    return "".join(words(name))


def without_brackets(name: str) -> str:
    return re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", name)


def role_of(label: str) -> tuple[Role, int] | None:
    """A breathing channel's role, and its rank among that role's names."""
    if exact := _KNOWN.get(fold(label)):
        return exact
    if is_not_breathing(label) or re.search(r"\(imp\w*\)", label, re.IGNORECASE):
        return None
    for form in (label, without_brackets(label)):
        # "Thor2" is a second chest belt.
        parts = [re.sub(r"(?<=[a-z]{3})\d$", "", part) for part in words(form)]
        core = [part for part in parts if not _QUALIFIERS.fullmatch(part)]
        for name in ("".join(parts), "".join(core)):
            if name in _KNOWN:
                return _KNOWN[name]
        if not core and (known := [_KNOWN[part] for part in parts if part in _KNOWN]):
            return min(known, key=lambda found: found[0].value)
    if len(label.encode()) >= _EDF_LABEL_BYTES and len(cut := fold(label)) >= 12:
        return next((found for name, found in _KNOWN.items() if name.startswith(cut)), None)
    return None


def is_not_breathing(label: str) -> bool:
    """Known to be something else, such as a rate or an ECG."""
    return any(_NOT_BREATHING.fullmatch(word) for word in words(label))


def distinct(names: list[str], blank: str) -> list[str]:
    """Names that can each be asked for: a blank gets its position, a repeat " #2"."""
    found: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        unique = base = name or f"{blank} {position}"
        repeat = 1
        while unique in found:
            repeat += 1
            unique = f"{base} #{repeat}"
        found[unique] = None
    return list(found)


def match_name(wanted: str, names: list[str]) -> str | None:
    """The name that a user means: as typed, else in any case, else without punctuation or unit."""
    for form in (str.strip, str.casefold, fold, lambda name: fold(without_brackets(name))):
        key = form(wanted.strip())
        if key and (found := [name for name in names if form(name) == key]):
            return found[0]
    return None
