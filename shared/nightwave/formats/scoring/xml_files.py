"""Scorings in XML: the NSRR's and Compumedics Profusion's."""

import io
import math
import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from nightwave.errors import InputError
from nightwave.formats.edf.reader import Annotation
from nightwave.formats.files import limits
from nightwave.formats.files.messages import parsing, quoted
from nightwave.formats.files.reading import Reading
from nightwave.formats.files.text import encoding_of, marked_encoding
from nightwave.formats.scoring.labels import integer_of
from nightwave.formats.scoring.marks import scoring_of
from nightwave.formats.scoring.scoring import Scoring
from nightwave.formats.tables.times import parse_moment
from nightwave.sleep.hypnogram import EPOCH_S


def xml_scoring(path: Path, reading: Reading) -> Scoring:
    """The scoring in an NSRR or Profusion XML file."""
    root = _parse(path)
    if root.find(".//ScoredEvents") is None and root.find(".//SleepStages") is None:
        raise InputError(f"XML that begins with {quoted(root.tag)} is not NSRR's or Profusion's")
    marks, start, respiratory = [], None, False
    for event in root.iter("ScoredEvent"):
        name = (event.findtext("EventConcept") or event.findtext("Name") or "").strip()
        if clock := event.findtext("ClockTime"):
            # The date before it is anonymised, often to 00.00.00.
            start = start or parse_moment(clock.strip().rpartition(" ")[2].replace(".", ":", 2))
        elif integer_of(name) is None:
            onset_s = _seconds(event, "Start")
            if onset_s is None:
                raise InputError(f"the event {quoted(name)} has no start")
            marks.append(Annotation(onset_s, _seconds(event, "Duration"), name))
        respiratory |= "respirat" in (event.findtext("EventType") or "").lower()

    length_s = _seconds(root, "EpochLength") or reading.epoch_s or EPOCH_S
    stages = [(stage.text or "").strip() or "?" for stage in root.iter("SleepStage")]
    marks += [Annotation(i * length_s, length_s, stage) for i, stage in enumerate(stages)]
    stated = replace(reading, scheme=reading.scheme or "profusion", epoch_s=length_s)
    return scoring_of(marks, start, stated, events_scored=respiratory)


def _parse(path: Path) -> Element:
    limits.check(path.stat().st_size, limits.MAX_SCORING_BYTES, "bytes in a scoring")
    depth = 0
    with parsing("XML file"):
        # Decoded here: expat knows no multi-byte code page, and stops at one stray byte.
        raw = path.read_bytes()
        declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", raw[:200])
        encoding = marked_encoding(raw[:2000]) or (declared[1].decode() if declared else "utf-8")
        if declared and encoding.lower().startswith("utf"):
            # The declaration could be read as ASCII, so "UTF-16" in it is wrong.
            encoding = encoding_of(path, [])
        file = io.StringIO(raw.decode(encoding, "replace").lstrip())
        try:
            for count, (edge, element) in enumerate(iterparse(file, ("start", "end"))):
                depth += 1 if edge == "start" else -1
                limits.check(depth, limits.MAX_XML_DEPTH, "levels of nesting")
                limits.check(count / 2, limits.MAX_ANNOTATIONS, "elements")
                element.tag = element.tag.rpartition("}")[2]
        except DefusedXmlException as error:
            raise InputError("XML that defines entities is not read") from error
    root: Element = element
    return root


def _seconds(parent: Element, tag: str) -> float | None:
    text = (parent.findtext(tag) or "").strip()
    if not text:
        return None
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or (value < 0 and tag != "Start"):
        raise InputError(f"<{tag}> holds {quoted(text)}, which is no number of seconds")
    return value
