"""What the export services give."""

from typing import NamedTuple


class File(NamedTuple):
    """A file to download, or a member of a ZIP file."""

    name: str
    content: bytes
