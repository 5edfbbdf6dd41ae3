"""Garmin Connect's `sleepLevels`, saved as a table: startGMT, endGMT and activityLevel."""

from dataclasses import replace
from datetime import UTC

from nightwave.errors import InputError
from nightwave.formats.files.reading import Reading
from nightwave.formats.scoring.labels import integer_of
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.numbers import is_number
from nightwave.formats.vendors.export import Export, TextFile, interval_marks

_COLUMNS = ("startGMT", "endGMT", "activityLevel")


def _scoring(file: TextFile, reading: Reading) -> Scoring:
    table = file.sheet(reading, *_COLUMNS)
    labels = table.text("activityLevel")
    if any(integer_of(label) is None for label in filter(is_number, labels)):
        raise InputError("it is Garmin's sleepMovement, which has no stages; export sleepLevels")
    marks, start = interval_marks(table, "startGMT", "endGMT", labels, reading)
    coded = replace(reading, scheme=reading.scheme or "garmin")
    return scoring_of(marks, start.replace(tzinfo=start.tzinfo or UTC), coded, only_stages=True)


EXPORT = Export("Garmin sleep levels", lambda file: file.has_columns(*_COLUMNS), scoring=_scoring)
