"""Choosing a night's signals among a file's channels, with the reason for each choice."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TypeVar

import numpy as np

from nightwave.errors import InputError, Message, Option
from nightwave.formats.channels.names import PLAIN_NAMES, Role, fold
from nightwave.formats.channels.samples import fault_of, is_sampled, samples_of
from nightwave.formats.channels.source import Channel, Source, in_file_units
from nightwave.formats.files.days import days_of
from nightwave.formats.files.messages import listed, quoted
from nightwave.formats.files.reading import ChannelUse, Reading, Span
from nightwave.signal.gathering import gather
from nightwave.signal.recording import Presence, Recording, Sensor, Signal, SignalKind
from nightwave.signal.windows import blanked

_KINDS = {
    Role.CHEST: (SignalKind.CHEST, Sensor.BELT),
    Role.ABDOMEN: (SignalKind.ABDOMEN, Sensor.BELT),
    Role.BELT: (SignalKind.BREATHING, Sensor.BELT),
    Role.RADAR: (SignalKind.BREATHING, Sensor.RADAR),
    Role.AIRFLOW: (SignalKind.AIRFLOW, Sensor.AIRFLOW),
    Role.BREATHING: (SignalKind.BREATHING, Sensor.UNKNOWN),
    Role.SPO2: (SignalKind.SPO2, Sensor.UNKNOWN),
    Role.PULSE: (SignalKind.PULSE, Sensor.UNKNOWN),
    Role.POSITION: (SignalKind.POSITION, Sensor.UNKNOWN),
}
_BELTS = (SignalKind.CHEST, SignalKind.ABDOMEN)
_READINGS = (Role.SPO2, Role.PULSE, Role.POSITION)
_Row = TypeVar("_Row", Signal, Presence)
_BY_NAME = "its name says so"


def asked_names(channel: str | None) -> list[str]:
    """Every name that `channel` could mean: itself, and its parts."""
    return [channel, *_parts(channel)] if channel else []


def _parts(channel: str) -> list[str]:
    return [name.strip() for name in re.split("[,+]", channel) if name.strip()]


class Selection:
    """The best channel of each kind. With `channel`, only that breathing is taken."""

    def __init__(self, source: Source, reading: Reading) -> None:
        self._source, self._reading = source, reading
        self._signals: dict[SignalKind, Signal] = {}
        self._used: dict[str, ChannelUse] = {}
        self._faults: dict[str, str] = {}
        # Flat or noisy breathing, which is read only where there is nothing better.
        self._poor: Signal | None = None
        self._presence: Presence | None = None
        self._asked = False

    def _choose(self) -> None:
        if self._reading.channel:
            self._take_requested(self._reading.channel)
        self._asked = self._has_breathing
        if not self._asked:
            for role in (role for role in Role if role.is_breathing):
                if role is not Role.BELT or not any(kind in self._signals for kind in _BELTS):
                    self._take_best(role)
        for role in _READINGS:
            self._take_best(role)
        self._take_presence()
        if not self._has_breathing:
            self._take_last_resort()

    @property
    def _has_breathing(self) -> bool:
        return any(kind.is_breathing for kind in self._signals)

    def recording(self) -> Recording:
        """The chosen signals as one recording; refused without breathing or SpO2."""
        source, reading = self._source, self._reading
        try:
            self._choose()
        finally:
            reading.uses += self._uses()
        signals = [self._signals[kind] for kind in SignalKind if kind in self._signals]
        span = _one_night(signals, source.start, reading)
        signals = [part for each in signals if (part := _within(each, span))]
        start = source.start and source.start + timedelta(seconds=span.begin_s)
        notes = [f"Channel {quoted(n)} was left out: {why}." for n, why in self._faults.items()]
        rest = [
            use.label for use in self._uses() if not use.used_as and use.label not in self._faults
        ]
        if rest and not self._has_breathing:
            notes.append(
                Message(
                    f"Only oximetry was read. If one of {listed(rest, 20)} is breathing, "
                    "name it with ",
                    source.option,
                    ".",
                )
            )
        elif rest:
            notes.append(_not_used(rest))
        warnings = list(dict.fromkeys([*reading.warnings, *notes]))
        recording = gather(signals, start=start, warnings=warnings)
        presence = self._presence and _within(self._presence, span)
        return replace(recording, presence=presence, age_years=source.age_years)

    def readings(self) -> list[Signal]:
        """Only SpO2, pulse and position, for a file whose breathing is read in another way."""
        for role in _READINGS:
            self._take_best(role)
        self._reading.uses += self._uses()
        if rest := [use.label for use in self._uses() if not use.used_as]:
            self._reading.warnings.append(_not_used(rest))
        return list(self._signals.values())

    def _uses(self) -> list[ChannelUse]:
        return [
            self._used.get(each.label) or ChannelUse(each.label, None, self._why_not(each))
            for each in self._source.channels
        ]

    def _why_not(self, channel: Channel) -> str:
        label, known = channel.label, channel.role
        if label in self._faults:
            return self._faults[label]
        if known is None:
            return "its name is not that of breathing, SpO2, pulse, position or presence"
        if self._asked and known[0].is_breathing:
            return "another breathing channel was asked for"
        if known[0] in _KINDS and (better := self._signals.get(_KINDS[known[0]][0])):
            return f"{quoted(better.label)} is preferred"
        return "the belts are read one by one" if known[0] is Role.BELT else "it was not read"

    def _take(self, signal: Signal, reason: str) -> None:
        self._signals[signal.kind] = signal
        self._faults.pop(signal.label, None)
        self._used[signal.label] = ChannelUse(signal.label, signal.kind, reason, signal.rate_hz)

    def _take_best(self, role: Role) -> None:
        if _KINDS[role][0] in self._signals:
            return
        ranked = [
            (known[1], channel)
            for channel in self._source.channels
            if (known := channel.role) and known[0] is role
        ]
        for _, channel in sorted(ranked, key=lambda entry: entry[0]):
            if channel.fault or (role is Role.POSITION and not channel.positions):
                self._faults[channel.label] = channel.fault or "what its numbers mean is not stated"
                continue
            signal = _load(channel, role)
            if not (fault := fault_of(signal)):
                self._take(signal, _BY_NAME)
                return
            self._faults[channel.label] = fault
            if self._poor is None and role.is_breathing and is_sampled(signal):
                self._poor = signal

    def _take_presence(self) -> None:
        for channel in self._source.channels:
            if channel.fault or not channel.role or channel.role[0] is not Role.PRESENCE:
                continue
            trace = channel.load()
            values = np.round(in_file_units(trace), 2)
            is_flag = np.isin(values, (0, 1))
            if 2 * np.count_nonzero(is_flag) <= np.count_nonzero(values >= 0):
                self._faults[channel.label] = "it does not hold 1 for somebody and 0 for nobody"
                continue
            self._presence = Presence(blanked(values, ~is_flag), trace.rate_hz, trace.onset_s)
            self._used[channel.label] = ChannelUse(
                channel.label, "presence", _BY_NAME, trace.rate_hz
            )
            return

    def _take_requested(self, channel: str, reason: str = "it was asked for") -> None:
        source = self._source
        # A label may itself hold a comma or a plus.
        names = [channel] if source.find(channel) else _parts(channel)
        if len(names) not in (1, 2):
            raise InputError(source.option, " takes one name, or two joined by a comma")
        signals = []
        for each in map(source.named, names):
            role = (each.role or [Role.BREATHING])[0]
            signals.append(
                _load(each, role if role.is_breathing or role is Role.SPO2 else Role.BREATHING)
            )
            if not np.isfinite(signals[-1].values).any():
                raise InputError(f"channel {quoted(each.label)} has no values")
            self._take(signals[-1], reason)
        kinds = {signal.kind for signal in signals}
        if len(signals) == 2 and (len(kinds) == 1 or kinds - {*_BELTS} == {SignalKind.BREATHING}):
            self._signals = {SignalKind.BREATHING: _summed(signals)}

    def _take_last_resort(self) -> None:
        source = self._source
        if self._poor is not None:
            self._take(self._poor, "there is no better breathing")
        elif source.fallback and not source.named(source.fallback).role:
            if fold(source.fallback) not in PLAIN_NAMES:
                self._reading.warnings.append(
                    f"{quoted(source.fallback)} was taken to be breathing."
                )
            self._take_requested(source.fallback, "no other column could be breathing")
        elif SignalKind.SPO2 in self._signals:
            return
        elif self._faults:
            reasons = "; ".join(f"{quoted(name)}: {why}" for name, why in self._faults.items())
            raise InputError(
                f"no breathing channel is usable ({reasons}); it has {source.labels()}: "
                "name another with ",
                source.option,
            )
        else:
            raise InputError(
                f"no breathing channel among {source.labels()}; if one is, name it with ",
                source.option,
            )


def _not_used(labels: list[str]) -> str:
    return f"Channels that were not used: {listed(labels, 20)}."


def _load(channel: Channel, role: Role) -> Signal:
    kind, sensor = _KINDS[role]
    trace = channel.load()
    values = samples_of(trace, kind, channel.positions or {})
    return Signal(kind, values, trace.rate_hz, channel.label, sensor, trace.onset_s)


def _one_night(signals: list[Signal], start: datetime | None, reading: Reading) -> Span:
    """The time from the first breathing to the last, or one day of it if that was asked for."""
    leading = [each for each in signals if each.kind.is_breathing] or signals
    span = Span(
        min(each.onset_s for each in leading),
        max(each.onset_s + each.duration_s for each in leading),
    )
    days = days_of(span, start)
    if not reading.nights and reading.night is not None:
        span = days[reading.choose_night(days, start)]
    elif not reading.nights and len(days) > 1:
        reading.offer(days, start)
        length = f"The recording lasts {(span.end_s - span.begin_s) / 3600:.0f} hours"
        reading.warnings.append(
            Message(f"{length}; read its {len(days)} days one by one with ", Option("night"), ".")
        )
    return span


def _within(row: _Row, span: Span) -> _Row | None:
    first, last = (max(0, round((edge_s - row.onset_s) * row.rate_hz)) for edge_s in span)
    onset_s = max(0.0, round(row.onset_s + first / row.rate_hz - span.begin_s, 6))
    values = row.values[first:last]
    return replace(row, values=values, onset_s=onset_s) if len(values) else None


def _summed(pair: list[Signal]) -> Signal:
    """Two channels that the user wants added, joined in the way that two belts are."""
    total = gather([replace(each, kind=kind) for each, kind in zip(pair, _BELTS, strict=True)])
    sensor = pair[0].sensor if pair[0].sensor is pair[1].sensor else Sensor.UNKNOWN
    label = " + ".join(each.label for each in pair)
    return Signal(SignalKind.BREATHING, total.values, total.rate_hz, label, sensor)
