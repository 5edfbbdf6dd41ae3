"""Joining a second device's signals to a night."""

from dataclasses import replace

from nightwave.errors import InputError
from nightwave.signal.recording import Recording


def attach(night: Recording, other: Recording, source: str) -> Recording:
    """`night` with the signals of `other`, whose clock is compared with the night's."""
    if night.start is None or other.start is None:
        raise InputError(f"{source} cannot be joined to the night: both need a start time")
    lead_s = (other.start - night.start).total_seconds()
    added = (replace(s, onset_s=s.onset_s + lead_s, source=source) for s in other.all_signals)
    return replace(night, signals=(*night.all_signals, *added))
