"""Radar recordings: Acconeer HDF5 and Nightwave's array file (see docs/radar.md)."""

from pathlib import Path

from nightwave.errors import InputError
from nightwave.formats.radar.array_file import is_array_file, read_arrays
from nightwave.signal.frames import Frames

__all__ = ["read_radar"]

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read_radar(path: Path | str, *, rate_hz: float | None = None) -> Frames | None:
    """Read a radar's frames from an Acconeer or array file.

    Args:
        path: The file, which is judged by its content.
        rate_hz: Replaces the frame rate that the file gives.

    Returns:
        The frames, or None if the file is in neither format.

    Raises:
        InputError: The file cannot be opened, is damaged or is too large.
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
