"""Readers and writers of recordings and scorings. docs/formats.md describes what they accept."""

from nightwave.formats._edf_export import write_edf
from nightwave.formats._read import read_channel, read_recording, read_scoring, read_signal
from nightwave.formats._scoring import Scoring
from nightwave.formats._source import UNKNOWN_DATE
from nightwave.formats._table import Table, read_table

__all__ = [
    "UNKNOWN_DATE",
    "Scoring",
    "Table",
    "read_channel",
    "read_recording",
    "read_scoring",
    "read_signal",
    "read_table",
    "write_edf",
]
