"""Choosing a night's signals among a file's channels, with the reason for each choice."""

import re
from dataclasses import dataclass, replace

import numpy as np

from nightwave.errors import InputError, Message
from nightwave.formats.channels.names import PLAIN_NAMES, Role, fold, role_of
from nightwave.formats.channels.samples import fault_of, is_sampled, samples_of
from nightwave.formats.channels.source import Channel, Source
from nightwave.formats.files.messages import listed, quoted
from nightwave.signal.channels import combine
from nightwave.signal.recording import Recording, Sensor, Signal, SignalKind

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
_BY_NAME = "its name says so"


@dataclass(frozen=True)
class ChannelUse:
    """What became of one channel or column of a file."""

    label: str
    # A `SignalKind`, or "time", "stages" and so on; None where it is left out.
    used_as: str | None
    reason: str
    rate_hz: float | None = None


def requested_names(channel: str) -> list[str]:
    return [name.strip() for name in re.split("[,+]", channel) if name.strip()]


class Selection:
    """The best channel of each kind. With `channel`, only that breathing is taken."""

    def __init__(self, source: Source, channel: str | None) -> None:
        self._source = source
        self._signals: dict[SignalKind, Signal] = {}
        self._used: dict[str, ChannelUse] = {}
        self._faults: dict[str, str] = {}
        # Flat or noisy breathing, which is read only where there is nothing better.
        self._poor: Signal | None = None
        if channel:
            self._take_requested(channel)
        self._asked = self._has_breathing
        if not self._asked:
            for role in (role for role in Role if role.is_breathing):
                if role is not Role.BELT or not any(kind in self._signals for kind in _BELTS):
                    self._take_best(role)
        for role in (Role.SPO2, Role.PULSE, Role.POSITION):
            self._take_best(role)

    @property
    def _has_breathing(self) -> bool:
        return any(kind.is_breathing for kind in self._signals)

    def recording(self) -> Recording:
        """The chosen signals as one recording; refused without breathing or SpO2."""
        source = self._source
        if not self._has_breathing:
            self._take_last_resort()
        notes = [f"Channel {quoted(n)} was left out: {why}." for n, why in self._faults.items()]
        rest = [
            use.label for use in self.uses() if not use.used_as and use.label not in self._faults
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
            notes.append(f"Channels that were not used: {listed(rest, 20)}.")
        recording = combine(
            [self._signals[kind] for kind in SignalKind if kind in self._signals],
            start=source.start,
            warnings=list(dict.fromkeys([*source.warnings, *notes])),
        )
        return replace(recording, age_years=source.age_years)

    def uses(self) -> list[ChannelUse]:
        return [
            self._used.get(each.label) or ChannelUse(each.label, None, self._why_not(each.label))
            for each in self._source.channels
        ]

    def _why_not(self, label: str) -> str:
        known = role_of(label)
        if label in self._faults:
            return self._faults[label]
        if known is None:
            return "its name is not that of breathing, SpO2, pulse or position"
        if self._asked and known[0].is_breathing:
            return "another breathing channel was asked for"
        better = self._signals.get(_KINDS[known[0]][0])
        return f"{quoted(better.label)} is preferred" if better else "the belts are read one by one"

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
            if (known := role_of(channel.label)) and known[0] is role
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

    def _take_requested(self, channel: str, reason: str = "it was asked for") -> None:
        source = self._source
        # A label may itself hold a comma or a plus.
        names = [channel] if source.find(channel) else requested_names(channel)
        if len(names) not in (1, 2):
            raise InputError(source.option, " takes one name, or two joined by a comma")
        signals = []
        for each in map(source.named, names):
            role = (role_of(each.label) or [Role.BREATHING])[0]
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
        elif source.fallback and not role_of(source.fallback):
            if fold(source.fallback) not in PLAIN_NAMES:
                source.warnings.append(f"{quoted(source.fallback)} was taken to be breathing.")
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


def _load(channel: Channel, role: Role) -> Signal:
    kind, sensor = _KINDS[role]
    trace = channel.load()
    values = samples_of(trace, kind, channel.positions or {})
    return Signal(kind, values, trace.rate_hz, channel.label, sensor, trace.onset_s)


def _summed(pair: list[Signal]) -> Signal:
    """Two channels that the user wants added, joined in the way that two belts are."""
    total = combine([replace(each, kind=kind) for each, kind in zip(pair, _BELTS, strict=True)])
    sensor = pair[0].sensor if pair[0].sensor is pair[1].sensor else Sensor.UNKNOWN
    label = " + ".join(each.label for each in pair)
    return Signal(SignalKind.BREATHING, total.values, total.rate_hz, label, sensor)
