"""The words and numbers in which scorers write stages and events."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache

from nightwave.errors import InputError, Message, Option
from nightwave.formats.channels.names import fold, position_of, words
from nightwave.formats.files.messages import listed, quoted
from nightwave.sleep.events import Cause, EventKind
from nightwave.sleep.hypnogram import Stage

# A code is an AASM stage, "light" where N1 and N2 are not told apart, or "?" for unscored.
STAGES = {
    "W": Stage.WAKE,
    "N1": Stage.LIGHT,
    "N2": Stage.LIGHT,
    "light": Stage.LIGHT,
    "N3": Stage.DEEP,
    "R": Stage.REM,
    "?": Stage.UNSCORED,
}
_WORDS = {
    word: code
    for code, names in {
        "W": "w wk wake awake awa waking wakefulness s0 n0 eveil veille wach veglia vigilia wakker "
        "awakeinbed outofbed",
        "N1": "n1 s1 nrem1 nonrem1 nr1",
        "N2": "n2 s2 nrem2 nonrem2 nr2",
        "light": "light core n1n2 n12 leicht leichtschlaf leger leggero ligero",
        "N3": "n3 n4 s3 s4 nrem3 nrem4 nonrem3 nonrem4 nr3 nr4 n34 n3n4 s3s4 sws deep slowwave "
        "tief tiefschlaf profond profondo profundo",
        "R": "r rem paradoxal remschlaf",
        "?": "u x m mt uns unscored notscored unstaged unknown undefined movement movementtime "
        "art artefact artifact artefakt bewegung na nan none nostage nonscore unmeasurable",
    }.items()
    for word in names.split()
}
_FILLERS = re.compile(
    r"^(?:a?sleep(?:ing)?|schlaf|sommeil|stagetype|stage|stade|stadium|stadio|fase)+|(?:sleep)$"
)
_RK = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "N3", 5: "R"}
# In a list of stages and other events, these are the other events.
_ALSO_EVENTS = {"artefact", "artifact", "movement", "unknown", "none"}

_AASM = {0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "R", -1: "?", -2: "?", 8: "?"}
_NSRR = _RK | {6: "?", 9: "?"}
_FOUR = {0: "W", 1: "light", 2: "N3", 3: "R", -1: "?"}
SCHEMES: dict[str, dict[int, str]] = {
    "aasm": _AASM,
    "yasa": _AASM,
    "nsrr": _NSRR,
    "profusion": _NSRR,
    "rk": _NSRR,
    "four-class": _FOUR,
    "sri": _FOUR,
    "wav2sleep": _FOUR,
    "withings": _FOUR | {4: "?", 5: "?"},
    "sleepecg": {5: "W", 3: "N1", 2: "N2", 1: "N3", 4: "R", 0: "?"},
    "somnofy": {4: "W", 2: "light", 1: "N3", 3: "R", 5: "?"},
    "deltamed": {1: "W", 3: "N1", 4: "N2", 5: "N3", 2: "R"},
    "physip": {4: "W", 2: "N1", 1: "N2", 0: "N3", 3: "R", 5: "?"},
    "alice": {11: "W", 12: "N1", 13: "N2", 14: "N3", 15: "R"},
    "ucddb": {0: "W", 1: "R", 2: "N1", 3: "N2", 4: "N3", 5: "N3", 6: "?", 7: "?", 8: "?"},
    "health-connect": {1: "W", 3: "W", 7: "W", 4: "light", 5: "N3", 6: "R", 0: "?"},
    "garmin": {3: "W", 1: "light", 0: "N3", 2: "R", -1: "?"},
    "oura": {4: "W", 2: "light", 1: "N3", 3: "R", 0: "?"},
}

_EVENT_QUALIFIERS = (
    "obstructive|obstructif|obstruktive?|ostruttiva|obstructiva|obstr|obst|obs|centrale?|cent"
    "|zentrale?|mixed|mixte|mista|mixta|gemischte?|unclassified|unspecified"
)
_EVENT_WORDS = {
    EventKind.APNEA: re.compile(
        rf"(?:resp|respiratory|sleep|{_EVENT_QUALIFIERS})*(?:apnea|apnoea|apnoe|apnee|apneu)"
        rf"(?:{_EVENT_QUALIFIERS}|event|[ocm]|oa|ca|ma|ua)*|a(?:{_EVENT_QUALIFIERS})|oa|ca|ma"
        "|clearairway"
    ),
    EventKind.HYPOPNEA: re.compile(
        rf"(?:resp|respiratory|{_EVENT_QUALIFIERS})*(?:hypopnea|hypopnoea|hypopnoe|hypopnee"
        rf"|ipopnea|hipopnea|hypopneu|hyp)(?:{_EVENT_QUALIFIERS}|event|[ocmh])*"
        rf"|h(?:{_EVENT_QUALIFIERS})|oh"
    ),
}
_CAUSES = {
    Cause.MIXED: re.compile("mix|mist|gemischt|^ma$|[aep]ma?$"),
    Cause.CENTRAL: re.compile("[cz]ent|clearairway|^ca$|[aep]ca?$"),
    Cause.OBSTRUCTIVE: re.compile("obs|ostr|^o[ah]$|[aep]oa?$"),
}
# What scorers mark beside stages, apneas and hypopneas. Leaving these out needs no warning.
_OTHER_MARKS = re.compile(
    r"arous|microeveil|weckreak|desat|entsatt|spo2|sao2|snor|ronfl|schnarch|limb|^leg|legs?$|plm"
    r"|^lm|move|mouvement|bewegung|position|supine|prone|upright|^left|^right|^lights?|licht"
    r"|artefa|artifa|rera|flowlim|flusslim|limitation|cheyne|periodic|^csr|brady|tachy|recording"
    r"|analys|^start|^stop|^end|^begin|signalmissing|leak|pressure|^m?cap|spindle|complex|bodyevent"
)
_LIKE_AN_EVENT = re.compile(r"apn|h[iy]pop|obstr|[cz]entral|mixed|^[ocmu]?[ah]$")
IGNORE = "ignore"


def _name(label: str) -> str:
    """Without NSRR's "|code" and EDF+'s "@@channel"."""
    return re.split(r"\||@@", label[:80])[0].strip()


@lru_cache(maxsize=1024)
def _word_code(label: str) -> str | None:
    name = fold(_name(label))
    core = _FILLERS.sub("", name)
    if core == name or core:
        if core != name and core.isascii() and core.isdigit():
            return _RK.get(int(core)) or ("?" if core in ("6", "9") else None)
        return _WORDS.get(core) or ("?" if not core and "?" in label else None)
    return "?" if "?" in label else None


def is_stage_word(label: str) -> bool:
    return _word_code(label) is not None


def is_also_event(label: str) -> bool:
    return fold(label) in _ALSO_EVENTS


def is_lights_mark(label: str) -> bool:
    return bool(re.fullmatch("(lights?|licht)(on|off|out|an|aus)", fold(_name(label))))


def integer_of(label: str) -> int | None:
    """The small whole number in a label such as "2" or "2.0"."""
    found = re.fullmatch(r"([+-]?\d{1,3})(?:[.,]0*)?(?:[eE][+-]?0+)?", label.strip())
    return int(found[1]) if found else None


def scheme_named(name: str) -> dict[int, str]:
    for known, scheme in SCHEMES.items():
        if fold(known) == fold(name):
            return scheme
    raise InputError(
        f"there is no scheme {quoted(name)}; ",
        Option("scheme", choices=tuple(SCHEMES)),
        f" takes {', '.join(SCHEMES)}",
    )


def stage_codes(labels: Collection[str], scheme: str | None, *, numbers: bool) -> dict[str, str]:
    """The code of each label that is a stage. `numbers` says that bare integers are stages."""
    codes = {label: code for label in labels if (code := _word_code(label))}
    # "L" is "lights on" beside numbered stages, and light sleep only beside "D".
    letters = {label: fold(label) for label in labels if fold(label) in ("l", "d")}
    if {"N1", "N2"} & set(codes.values()):
        codes |= {label: "?" for label, letter in letters.items() if letter == "l"}
    elif "d" in letters.values():
        codes |= {label: "light" if letter == "l" else "N3" for label, letter in letters.items()}

    integers = {label: n for label in labels if (n := integer_of(label)) is not None}
    if not integers or not (numbers or scheme):
        return codes
    values = sorted(set(integers.values()))
    if scheme:
        meaning = scheme_named(scheme)
        if strange := [value for value in values if value not in meaning]:
            raise InputError(
                f"the scheme {quoted(scheme)} has no stage {listed(strange, 8)}; ", _fitting(values)
            )
    elif "R" in codes.values() or ("W" in codes.values() and set(values) <= {1, 2, 3}):
        # Beside W and R, digits are the stages of those numbers.
        meaning = {number: code for number, code in _RK.items() if code != "R"}
    else:
        raise InputError(
            f"its stages are bare numbers ({', '.join(map(str, values[:12]))}), "
            f"which programs use in different ways; ",
            _fitting(values),
        )
    return codes | {label: meaning[n] for label, n in integers.items() if n in meaning}


def _fitting(values: list[int]) -> Message:
    names: dict[str, list[str]] = {}
    for name, scheme in SCHEMES.items():
        if set(values) <= scheme.keys():
            names.setdefault(" ".join(f"{n}={scheme[n]}" for n in values), []).append(name)
    if not names:
        return Message(
            "no ",
            Option("scheme"),
            " has these numbers, so say what each means with ",
            Option("labels"),
        )
    choices = "; ".join(f"{' or '.join(same)} ({meaning})" for meaning, same in names.items())
    option = Option("scheme", choices=tuple(name for same in names.values() for name in same))
    return Message("name the coding with ", option, f": {choices}")


def renamer(labels: Mapping[str, str]) -> Callable[[str], str]:
    """A function that gives each label the meaning that the user gave it."""
    for meaning in labels.values():
        if not (is_stage_word(meaning) or event_kind(meaning) or meaning == IGNORE):
            raise InputError(
                Option("labels"),
                f" cannot give a label the meaning {quoted(meaning)}; it takes a stage such as N2, "
                f"an event such as 'obstructive apnea', or {IGNORE!r}",
            )
    meanings = {label.strip().casefold(): meaning for label, meaning in labels.items()}
    return lambda label: meanings.get(label.casefold(), label)


def is_other_mark(label: str) -> bool:
    """Whether a label is known to be neither a stage nor an apnea or hypopnea."""
    if not label or label == IGNORE or (len(label) > 1 and position_of(label)):
        return True
    return bool(_OTHER_MARKS.search(fold(_name(label))))


def is_like_an_event(label: str) -> bool:
    return bool(_LIKE_AN_EVENT.search(fold(_name(label))))


def _letters(label: str) -> str:
    return "".join(word for word in words(_name(label)) if not word.isdigit())


@lru_cache(maxsize=1024)
def event_cause(label: str) -> Cause | None:
    """The cause that an event's label names."""
    return next((cause for cause, known in _CAUSES.items() if known.search(_letters(label))), None)


@lru_cache(maxsize=1024)
def event_kind(label: str) -> EventKind | None:
    """The kind of breathing event that a label names, if it names one."""
    name = _letters(label)
    return next((kind for kind, known in _EVENT_WORDS.items() if known.fullmatch(name)), None)
