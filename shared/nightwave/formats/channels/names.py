"""What a channel holds, judged by its whole name and never by a part of it."""

import re
import unicodedata
from enum import Enum, auto

from nightwave.signal.recording import Position


class Role(Enum):
    """What a channel measures. The kinds of breathing come first, in order of preference."""

    CHEST = auto()
    ABDOMEN = auto()
    BELT = auto()
    RADAR = auto()
    AIRFLOW = auto()
    BREATHING = auto()
    SPO2 = auto()
    PULSE = auto()
    POSITION = auto()
    PRESENCE = auto()

    @property
    def is_breathing(self) -> bool:
        return self not in (Role.SPO2, Role.PULSE, Role.POSITION, Role.PRESENCE)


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
    Role.RADAR: """
        displacement chestdisplacement radar radardisplacement breathphase breathingphase
        respiratoryphase""",
    Role.AIRFLOW: """
        nasalpressure nasalp npres npress naspres nasalpres nasalpress pflow cannula cannulaflow
        druckflow pressionnasale nasal nasalflow nasalac nasaldc airflow flow flow40ms newair newa
        oronasal nasor nasaloral oronasalairflow nasalairflow flowpatient patientflow cpapflow
        cflow flusspap fluss atemfluss flusso flujo flux debit thermistor therm thermist flowth
        tflow thermistance thermocouple nasaltherm nasaloraltherm oraltherm ripflow ripflowcal
        cripflow xflow flowrate""",
    Role.BREATHING: """
        rspclean rspraw resp respiration respiratory breathing breath rsp atmung respiro
        respirazione respiracion respiracao ademhaling breathwaveform breathingwaveform
        respiratorywaveform respirationwaveform respwave respwaveform breathwave rsp100c
        rspxrspecr""",
    Role.SPO2: """
        spo2 sao2 spo2sao2 sao2spo2 sp02 sa02 osat o2sat sato2 saturation oxygensaturation
        o2saturation saturationo2 oxygenlevel bloodoxygen bloodoxygenlevel bloodoxygensaturation
        sauerstoffsattigung sattigung saturazione saturacion saturatie oxygen oximetry sat
        spo2bb""",
    Role.PULSE: """
        pulse pulserate pr puls pouls pols polso pulso pulsfrequenz pulserateox heartrate hr
        hrate herzfrequenz frequencecardiaque""",
    Role.POSITION: """
        position bodyposition bodypos pos body posture sleepposition lage korperlage posizione
        posicion positie houding posangle""",
    Role.PRESENCE: "presence bedpresence occupancy bedoccupancy inbed hastarget",
}
_KNOWN = {
    name: (role, rank) for role, names in _RANKED.items() for rank, name in enumerate(names.split())
}
# Words that qualify a name without changing what it measures: "THOR RES", "Resp chest", "p.Abd".
_QUALIFIERS = re.compile(
    r"resp|respiration|respiratory|res|effort|rip|belt|band|ceinture|sangle|signal|waveform|wave"
    r"|raw|filtered|value|amplitude|movement|sensor|channel|ch|ac|dc|p|\d+|rsp100[a-e]?"
    r"|mm|cm|m|um|uv|μv|mv|v|au|a|u|adc|counts|ohm|l|s|lps|lpm|pa|cmh2o|mbar"
)
# The same for oximetry, pulse and position: "SpO2.1s", "Pulse (bpm)", "Nonin SaO2".
_VITAL_QUALIFIERS = re.compile(
    r"percent|pct|perc|fraction|bpm|min|beats|per|value|sensor|signal|finger|nonin|masimo"
    r"|oximeter|ox|oxy100[a-e]?|avg|[12]|\ds"
)
_POSITIONS = {
    word: position
    for position, names in {
        Position.SUPINE: "supine back s rucken ruckenlage dos dorsal supino",
        Position.LEFT: "left leftside leftlateral l links gauche sinistra izquierda",
        Position.RIGHT: "right rightside rightlateral r rechts droite destra derecha",
        Position.PRONE: "prone front stomach p bauch bauchlage ventre ventral prono",
        Position.UPRIGHT: "upright up u sitting standing aufrecht debout assis",
    }.items()
    for word in names.split()
}
_FLAGS = {
    **dict.fromkeys(("true", "on", "yes", "y", "detected", "present", "occupied"), 1.0),
    **dict.fromkeys(("false", "off", "no", "n", "clear", "absent", "empty"), 0.0),
}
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
    """A channel's role, and its rank among that role's names."""
    if exact := _KNOWN.get(fold(label)):
        return exact
    for form in (label, without_brackets(label) if _has_plain_brackets(label) else ""):
        name = "".join(word for word in words(form) if not _VITAL_QUALIFIERS.fullmatch(word))
        if name in _KNOWN and (not _KNOWN[name][0].is_breathing or name.endswith("phase")):
            return _KNOWN[name]
    found = _breathing_role(label)
    return found if found and found[0].is_breathing else None


def _has_plain_brackets(label: str) -> bool:
    """Whether the brackets hold a unit of a reading, and not that of a raw wave or a status."""
    return bool(re.search(r"[(\[]\s*(%|bpm|\S{0,6}/min|rad|deg|°)\s*[)\]]", label, re.IGNORECASE))


def position_of(word: str) -> Position | None:
    return _POSITIONS.get(fold(word).removeprefix("position"))


def flag_of(word: str) -> float | None:
    """1 or 0 for a word that says whether somebody is there."""
    return _FLAGS.get(fold(word))


def position_legend(text: str) -> dict[int, Position]:
    """The coding that a text such as "1=supine 2=left" states."""
    pairs = re.findall(r"(?<![\w.])(-?\d{1,3}) ?[=:] ?([^\W\d_]+)", text)
    return {int(number): found for number, word in pairs if (found := position_of(word))}


def _breathing_role(label: str) -> tuple[Role, int] | None:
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
    # NeuroKit's RSP_Amplitude is the depth of each breath, and not the breathing.
    return fold(label) == "rspamplitude" or any(
        _NOT_BREATHING.fullmatch(word) for word in words(label)
    )


def is_reading(label: str) -> bool:
    """Whether a channel holds readings that step, such as SpO2, and must not be interpolated."""
    known = role_of(label)
    return known is not None and not known[0].is_breathing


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
