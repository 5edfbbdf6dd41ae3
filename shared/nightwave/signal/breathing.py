"""What every step of an analysis starts from, for a whole recording or for streams."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from nightwave.epochs import whole_epochs
from nightwave.signal.machines import machine_epochs
from nightwave.signal.quality import Watch, centred_spectra, follow, usable
from nightwave.signal.recording import Recording
from nightwave.signal.spectrum import Spectra, spectra
from nightwave.signal.windows import EPOCH, Floats, Mask, Trail, to_grid, trailing_windows


@dataclass(frozen=True, eq=False)
class Breathing:
    grid: Floats
    epochs: Spectra
    # Epochs with a body in them, and epochs with a rhythm too steady for one.
    usable: Mask
    machine: Mask


# A bundle's networks are each handed the recording, not each other's work.
_prepared: WeakKeyDictionary[Recording, Breathing] = WeakKeyDictionary()


def breathing_of(recording: Recording) -> Breathing:
    """The recording on the common grid, with each epoch's spectrum and whether it is usable.

    Kept for as long as the recording lives, so its samples must not be changed afterwards.
    """
    if recording not in _prepared:
        grid = to_grid(recording)
        epochs = centred_spectra(grid, whole_epochs(recording.duration_s))
        machine = machine_epochs(epochs)
        _prepared[recording] = Breathing(grid, epochs, usable(epochs, machine), machine)
    return _prepared[recording]


@dataclass
class StreamState:
    trail: Trail = field(default_factory=Trail)
    watch: Watch = field(default_factory=Watch)


@dataclass(frozen=True, eq=False)
class Latest:
    """A row for each new epoch, stream after stream."""

    counts: list[int]
    windows: Floats
    epochs: Spectra
    usable: Mask
    machine: Mask


def follow_streams(streams: Sequence[tuple[StreamState, Recording]]) -> Latest:
    """Move each stream on by the whole epochs of its recording, using nothing that comes later."""
    windows, counts = trailing_windows([(stream.trail, new) for stream, new in streams])
    epochs = spectra(windows, lead=EPOCH)
    watches = [stream.watch for stream, _ in streams]
    return Latest(counts, windows, epochs, *follow(watches, counts, epochs))
