"""Step 1: what each moment of a night is evidence of.

Files and stored streams are judged by `judge`, and live streams by `streams`, with the same rules.
Every figure is then computed over the time in which it could be observed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from nightwave.analysis.evidence.breathing import JudgedSignal, judge_breathing
from nightwave.analysis.evidence.joining import join_breathing, judge_signals
from nightwave.analysis.evidence.spo2 import (
    Desaturation,
    Saturation,
    desaturations,
    merged,
    valid_spo2,
)
from nightwave.analysis.evidence.time_in_bed import BedEpochs, bed_epochs, epochs_in_bed
from nightwave.signal.recording import Recording, Signal, SignalKind


@dataclass(frozen=True, eq=False)
class JudgedNight:
    """All that the later steps know of a night's signals."""

    # With the best breathing of each moment in `values`.
    recording: Recording
    main: JudgedSignal
    # Each breathing signal by itself, where there are several.
    signals: Mapping[Signal, JudgedSignal]
    # The valid SpO2 of each oximeter, that of all together, and its falls.
    oximeters: Mapping[Signal, Saturation]
    saturation: Saturation | None
    falls: tuple[Desaturation, ...]
    bed: BedEpochs
    # Per epoch; None where the whole recording counts as in bed.
    in_bed: tuple[bool, ...] | None


def judge(recording: Recording) -> JudgedNight:
    """Judge every signal of a recording, once."""
    signals = judge_signals(recording)
    recording = join_breathing(recording, signals)
    main = judge_breathing(recording)
    oximeters = {
        each: valid_spo2(each) for each in recording.signals if each.kind is SignalKind.SPO2
    }
    saturation = merged(oximeters.values())
    bed = bed_epochs(main, saturation)
    tells = recording.present is not None or any(each is not None for each in main.presence)
    return JudgedNight(
        recording=recording,
        main=main,
        signals=MappingProxyType(signals),
        oximeters=MappingProxyType(oximeters),
        saturation=saturation,
        falls=tuple(desaturations(saturation)) if saturation else (),
        bed=bed,
        in_bed=epochs_in_bed(bed, sensor_tells=tells),
    )
