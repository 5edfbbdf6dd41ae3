"""Readers and writers of recordings and scorings. docs/formats.md describes what they accept."""

from nightwave.formats.channels.source import UNKNOWN_DATE
from nightwave.formats.edf.writer import write_edf
from nightwave.formats.reading import read_channel, read_recording, read_scoring, read_signal
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.table import Table, read_table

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
