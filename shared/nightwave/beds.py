"""From whatever a bed's sensor sends to its breathing, over a stretch of time or as it arrives."""

from nightwave.signal.frames import Frames, Kind
from nightwave.signal.radar import LiveDemodulator, demodulate
from nightwave.signal.recording import Recording, Sensor


def breathing(frames: Frames) -> Recording:
    if frames.kind.is_breathing:
        sensor = Sensor.AIRFLOW if frames.kind is Kind.AIRFLOW else Sensor.UNKNOWN
        return Recording(frames.values, frames.rate_hz, frames.start, sensor)
    return demodulate(frames)


class LiveBreathing:
    """Causal; make a new one when the kind, shape or rate of the frames changes."""

    def __init__(self) -> None:
        self._demodulator = LiveDemodulator()

    def push(self, frames: Frames) -> Recording:
        return breathing(frames) if frames.kind.is_breathing else self._demodulator.push(frames)
