"""Readers and writers of recordings and scorings. docs/formats.md describes what they accept."""

from nightwave.formats.edf.resmed import CpapDay
from nightwave.formats.edf.writer import write_edf
from nightwave.formats.files.reading import UNKNOWN_DATE, ChannelUse, FileNight
from nightwave.formats.inspection import Inspection, inspect_file
from nightwave.formats.readers import (
    read_channel,
    read_cpap_use,
    read_recording,
    read_scoring,
    read_signal,
)
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.table import Table, read_table

__all__ = [
    "UNKNOWN_DATE",
    "ChannelUse",
    "CpapDay",
    "FileNight",
    "Inspection",
    "Scoring",
    "Table",
    "inspect_file",
    "read_channel",
    "read_cpap_use",
    "read_recording",
    "read_scoring",
    "read_signal",
    "read_table",
    "write_edf",
]
