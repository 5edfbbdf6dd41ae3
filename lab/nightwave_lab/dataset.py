"""A set of scored nights: a folder of recordings, the NSRR's layout, or a manifest."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nightwave.analysis.evidence.joining import best_breathing
from nightwave.errors import InputError
from nightwave.formats import Scoring, Table, read_recording, read_scoring, read_table
from nightwave.formats.edf.header import read_header
from nightwave.signal.recording import Recording
from nightwave.sleep.events import MIN_SLEEP_FOR_AHI_S, Event, apnea_hypopnea_index
from nightwave.sleep.hypnogram import Hypnogram
from nightwave_lab.labels import canonical, identifier, yes_or_no

MANIFEST_FILE = "manifest.csv"

_SCORING_FILE = re.compile(
    r"(?P<night>.+?)(?:\.(?P<table>stages|events|windows)\.csv"
    r"|(?P<xml>-nsrr|-profusion|\.edf|)\.xml|-(?P<edf>hypnogram)\.edf)",
    re.IGNORECASE,
)
# The study, then perhaps a visit, then the participant: shhs2-200001, mros-visit1-aa0001.
_NSRR_NAME = re.compile(r"(?P<study>[a-z]+)\d*(?:-.+)?-(?P<participant>[a-z]*\d+)", re.IGNORECASE)
_COLUMNS = ("recording", "scoring", "patient", "sex", "age", "race", "bmi", "condition", "ahi")


class Window(NamedTuple):
    """A stretch that a scorer marked as with or without apnea."""

    onset_s: float
    duration_s: float
    apnea: bool


@dataclass(frozen=True)
class Reference:
    """What the scorers said, timed from the recording's first sample. None was not scored."""

    hypnogram: Hypnogram | None
    aasm: tuple[str | None, ...] | None
    events: tuple[Event, ...] | None
    windows: tuple[Window, ...] | None
    ahi: float | None
    # "manifest", "scored sleep" or "recording time".
    ahi_from: str | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class NightFiles:
    """One night of a data set: its recording, its scorings and what the manifest says of it."""

    name: str
    recording: Path
    scorings: tuple[Path, ...] = ()
    patient: str | None = None
    # The manifest's filled cells by lower-case column name; its age, BMI and AHI are valid.
    details: Mapping[str, str] = field(default_factory=dict)
    # What was guessed or repaired in reading the manifest; the same for each of its nights.
    warnings: tuple[str, ...] = ()

    @property
    def sleeper(self) -> str:
        """The patient, or else the night's name, which makes it count as another person."""
        return self.patient or self.name

    @property
    def simulated(self) -> bool:
        """Whether the manifest says so, or the file itself."""
        if yes_or_no(self.details.get("simulated", ""), "simulated"):
            return True
        with suppress(InputError, OSError):
            return read_header(self.recording).is_simulated
        return False

    def read(self, channel: str | None = None) -> Recording:
        channel = self.details.get("channel") or channel
        return best_breathing(read_recording(self.recording, channel=channel))

    def reference(self, recording: Recording) -> Reference:
        tables = [path for path in self.scorings if path.name.lower().endswith(".windows.csv")]
        scheme = self.details.get("scheme")
        found = [read_scoring(path, scheme=scheme) for path in self.scorings if path not in tables]
        warnings = []
        if not self.scorings and self.recording.suffix.lower() in (".edf", ".bdf"):
            try:
                found = [read_scoring(self.recording, scheme=scheme)]
            except InputError as error:
                # A recording need not carry a scoring; whoever needs one passes this on.
                warnings.append(f"No scoring file belongs to it, and {error}")
        aligned = [scoring.aligned(recording) for scoring in found]
        staged = next((each for each in aligned if each.hypnogram), Scoring(None, None))
        events = next((each.events for each in aligned if each.events is not None), None)
        return Reference(
            staged.hypnogram,
            staged.aasm,
            events,
            _read_windows(tables[0]) if tables else None,
            *self._ahi(recording, staged.hypnogram, events),
            warnings=(*warnings, *(warning for each in aligned for warning in each.warnings)),
        )

    def _ahi(
        self, recording: Recording, hypnogram: Hypnogram | None, events: tuple[Event, ...] | None
    ) -> tuple[float | None, str | None]:
        if "ahi" in self.details:
            return float(self.details["ahi"]), "manifest"
        if events is None:
            return None, None
        if hypnogram is not None:
            ahi = apnea_hypopnea_index(events, hypnogram)
            return ahi, None if ahi is None else "scored sleep"
        recorded_s = np.isfinite(recording.values).sum() / recording.rate_hz
        if recorded_s < MIN_SLEEP_FOR_AHI_S:
            return None, None
        return round(float(len(events) * 3600 / recorded_s), 1), "recording time"


def find_nights(path: Path) -> list[NightFiles]:
    """The nights of a manifest, or of a folder: those in its manifest.csv, else all its EDFs."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if path.is_dir() and (path / MANIFEST_FILE).is_file():
        path = path / MANIFEST_FILE
    if path.suffix.lower() in (".edf", ".bdf") and path.is_file():
        return [NightFiles(path.stem, path, _scorings_of(path, _scorings_in(path.parent, "*")))]
    nights = _in_folder(path) if path.is_dir() else _in_manifest(path)
    if not nights:
        raise InputError(f"{path} has no {'EDF files' if path.is_dir() else 'rows'}")
    return nights


def manifest_warnings(nights: Iterable[NightFiles]) -> list[str]:
    """The nights' warnings, each once."""
    return list(dict.fromkeys(warning for night in nights for warning in night.warnings))


def _files(folder: Path, pattern: str) -> list[Path]:
    """List files, without hidden ones such as the ._ twins that macOS leaves on a shared disk."""
    return sorted(
        path
        for path in folder.glob(pattern)
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )


def _scorings_in(folder: Path, pattern: str) -> dict[str, list[Path]]:
    by_night = defaultdict(list)
    for path in _files(folder, pattern):
        if found := _SCORING_FILE.fullmatch(path.name):
            by_night[found["night"].lower()].append(path)
    return by_night


def _scorings_of(recording: Path, by_night: Mapping[str, list[Path]]) -> tuple[Path, ...]:
    """A recording's scorings: those beside it, else its XML in the nearest folder, NSRR's first."""
    named = by_night.get(recording.stem.lower(), [])
    tables = [p for p in named if p.parent == recording.parent and p.suffix.lower() != ".xml"]
    xml = [path for path in named if path.suffix.lower() == ".xml"]
    if tables or not xml:
        return tuple(tables)

    def closeness(path: Path) -> tuple[int, bool]:
        return sum(map(path.is_relative_to, recording.parents)), "-nsrr" in path.name.lower()

    best = max(xml, key=closeness)
    # A file of the same name in another site's folder is another night's.
    beside = best.parent == recording.parent
    return (best,) if beside or not any(best.parent.glob(recording.name)) else ()


def _in_folder(folder: Path) -> list[NightFiles]:
    by_night = _scorings_in(folder, "**/*")
    nights = []
    for path in _files(folder, "**/*"):
        if path.suffix.lower() not in (".edf", ".bdf") or _SCORING_FILE.fullmatch(path.name):
            continue
        scorings, inside = _scorings_of(path, by_night), path.relative_to(folder)
        patient, source = None, inside.parts[0] if len(inside.parts) > 1 else ""
        from_nsrr = scorings and scorings[0].stem.lower().endswith(("-nsrr", "-profusion"))
        if from_nsrr and (parts := _NSRR_NAME.fullmatch(path.stem)):
            patient, source = f"{parts['study']}-{parts['participant']}", parts["study"]
        details = {"source": source} if source else {}
        nights.append(
            NightFiles(inside.with_suffix("").as_posix(), path, scorings, patient, details)
        )
    return nights


def _in_manifest(path: Path) -> list[NightFiles]:
    table = read_table(path, expect=_COLUMNS)
    names = table.text("recording")
    warnings = tuple(f"{path.name}: {warning}" for warning in table.warnings)
    nights: dict[Path, NightFiles] = {}
    beside: dict[Path, dict[str, list[Path]]] = {}
    for line, name, details in zip(table.lines, names, details_of(table), strict=True):
        recording = path.parent / name.replace("\\", "/")
        if not name:
            raise InputError(f"{path}, line {line}: the recording is missing")
        if recording in nights:
            raise InputError(f"{path}, line {line}: {name} is listed twice")
        yes_or_no(details.get("simulated", ""), "simulated")  # Refused now, not after a training.
        listed = details.get("scoring", "").replace("\\", "/").split(";")
        scorings = tuple(path.parent / each.strip() for each in listed if each.strip())
        if not scorings:
            if recording.parent not in beside:
                beside[recording.parent] = _scorings_in(recording.parent, "*")
            scorings = _scorings_of(recording, beside[recording.parent])
        short = name.replace("\\", "/").removesuffix(recording.suffix)
        nights[recording] = NightFiles(
            short, recording, scorings, details.get("patient"), details, warnings
        )
    return list(nights.values())


def details_of(table: Table) -> list[dict[str, str]]:
    """Each row's filled cells, the usual columns under their usual names whatever their unit."""
    usual = {found: name for name in _COLUMNS if (found := table.find(name))}
    if "sex" not in usual.values() and (found := table.find("gender")):
        usual[found] = "sex"
    columns = {usual.get(name, canonical(name)): table.text(name) for name in table.names}
    if "patient" in columns:
        columns["patient"] = [identifier(cell) for cell in columns["patient"]]
    for name, most in (("age", 130), ("bmi", 150), ("ahi", 300)):
        if name in columns:
            numbers = table.numbers(name)
            if len(wrong := np.flatnonzero((numbers < 0) | (numbers > most))):
                raise InputError(
                    f"line {table.lines[wrong[0]]}: {name} is from 0 to {most}, "
                    f"not {numbers[wrong[0]]:g}"
                )
            columns[name] = ["" if math.isnan(number) else str(number) for number in numbers]
    return [
        {name: cell for name, cell in zip(columns, row, strict=True) if cell}
        for row in zip(*columns.values(), strict=True)
    ]


def _read_windows(path: Path) -> tuple[Window, ...]:
    names = ("onset_s", "duration_s", "apnea")
    table = read_table(path, expect=names)
    rows = np.column_stack([table.numbers(name) for name in names])
    rows = rows[~np.isnan(rows[:, 2])]
    if not (
        np.isfinite(rows).all() and (rows[:, 1] > 0).all() and np.isin(rows[:, 2], (0, 1)).all()
    ):
        raise InputError(f"{path}: each window needs an onset, a duration and an apnea of 0 or 1")
    return tuple(
        Window(onset_s, length_s, bool(apnea)) for onset_s, length_s, apnea in rows.tolist()
    )
