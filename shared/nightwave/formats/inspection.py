"""What Nightwave makes of a file, before anything is analysed or stored."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from nightwave.errors import InputError, Message, Option, ScoringFileError, worded
from nightwave.formats.files.reading import ChannelUse, FileNight, Reading
from nightwave.formats.readers import scoring_in, signal_of
from nightwave.signal.recording import Recording

Content = Literal["recording", "radar", "scoring"]


@dataclass(frozen=True)
class Inspection:
    """What was recognised in a file, what would be used and why, or what stands in the way."""

    format: str
    """What the file was recognised as."""
    content: Content | None
    """A "recording", "radar" or "scoring"; None where it cannot be read as it is."""
    start: datetime | None
    """When it begins, where the file says."""
    duration_s: float | None
    """Its length, gaps included."""
    channels: tuple[ChannelUse, ...]
    """What became of each channel, column and label."""
    nights: tuple[FileNight, ...]
    """The nights to choose from; empty where the file holds one."""
    warnings: tuple[str, ...]
    """What was assumed, repaired or left out."""
    problem: Message | None = None
    """The refusal that reading it would give."""

    def as_dict(self, word: Callable[[Option], str] = str) -> dict[str, Any]:
        """Turn the inspection into JSON's types.

        Args:
            word: Gives the text for an option in a message.

        Returns:
            What `nightwave inspect --json` prints.
        """
        return {
            "format": self.format,
            "content": self.content,
            "start": self.start and self.start.isoformat(),
            "duration_s": self.duration_s,
            "channels": [asdict(each) for each in self.channels],
            "nights": [
                asdict(each) | {"start": each.start and each.start.isoformat()}
                for each in self.nights
            ],
            "warnings": [worded(each, word) for each in self.warnings],
            "problem": self.problem and worded(self.problem, word),
            "options": [asdict(each) for each in (self.problem.options if self.problem else ())],
        }


def inspect_file(path: Path | str, **options: Any) -> Inspection:
    """Read a file as a recording or else as a scoring, and say what became of each part of it.

    Args:
        path: The file.
        **options: Those of `read_recording` and `read_scoring`.

    Returns:
        The findings. A refusal is among them, as `problem`.

    Raises:
        InputError: The file cannot be opened, or is empty.
    """
    path, reading = Path(path), Reading(**options)
    try:
        signal = signal_of(path, reading)
    except InputError as error:
        if reading.format == "unknown" and not (path.exists() and path.stat().st_size):
            raise
        # Signals need none of a scoring's options, so those say what the file is meant to be.
        meant = any(options.get(name) for name in options.keys() - {"channel", "rate_hz", "night"})
        scoring = _as_scoring(path, Reading(**options))
        if scoring.content or meant or isinstance(error, ScoringFileError):
            return scoring
        return _found(reading, None, problem=error.message)
    if isinstance(signal, Recording):
        reading.warnings = list(signal.warnings)
    content: Content = "recording" if isinstance(signal, Recording) else "radar"
    return _found(reading, content, signal.start, signal.duration_s)


def _as_scoring(path: Path, reading: Reading) -> Inspection:
    try:
        scoring = scoring_in(path, reading)
    except InputError as error:
        return _found(reading, None, problem=error.message)
    last_s = max((event.end_s for event in scoring.events or ()), default=None)
    duration_s = scoring.hypnogram.duration_s if scoring.hypnogram else last_s
    return _found(reading, "scoring", scoring.start, duration_s)


def _found(
    reading: Reading,
    content: Content | None,
    start: datetime | None = None,
    duration_s: float | None = None,
    problem: Message | None = None,
) -> Inspection:
    return Inspection(
        reading.format,
        content,
        start,
        duration_s,
        tuple(dict.fromkeys(reading.uses)),
        tuple(reading.nights) if len(reading.nights) > 1 else (),
        tuple(dict.fromkeys(reading.warnings)),
        problem,
    )
