"""Radar recordings: Acconeer HDF5 and Nightwave's array file (see docs/radar.md)."""

from pathlib import Path

from nightwave.errors import InputError
from nightwave.formats.radar.array_file import is_array_file, read_arrays
from nightwave.signal.frames import Frames

__all__ = ["read_radar"]

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read_radar(path: Path | str, *, rate_hz: float | None = None) -> Frames | None:
    """A radar's frames, or None when the file, judged by its content, is in neither format.

    `rate_hz` replaces the frame rate that the file gives.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            signature = file.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {error.strerror}") from error
    if signature == _HDF5_SIGNATURE:
        from nightwave.formats.radar.acconeer import read_acconeer

        return read_acconeer(path, rate_hz)
    if signature.startswith(b"PK") and is_array_file(path):
        return read_arrays(path, rate_hz)
    return None
