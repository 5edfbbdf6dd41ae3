"""The library's errors and warnings, with its options worded as command-line flags."""

import shlex

from nightwave.errors import Option, ScoringFileError, worded

_FLAGS = {
    "rate_hz": "rate",
    "epoch_s": "epoch",
    "age_years": "age",
    "folder": "from",
    "labels": "label",
}


def with_flags(message: object) -> str:
    """An error or a warning as one line."""
    text = worded(message, flag)
    if isinstance(message, ScoringFileError):
        text += "; `nightwave stats` reads a scoring"
    return " ".join(text.split())


def flag(option: Option) -> str:
    name = "--" + _FLAGS.get(option.name, option.name).replace("_", "-")
    return name if option.value is None else f"{name} {shlex.quote(option.value)}"
