"""A night's report, or a study's, for the patient's file."""

import json
from datetime import datetime
from importlib.resources import files
from typing import Any
from zoneinfo import ZoneInfo

import typst

from nightwave.display import svg
from nightwave.display.figures import (
    counted,
    method_lines,
    other_warnings,
    report_sections,
    source_of,
)
from nightwave.display.hypnogram import draw_report
from nightwave_api.exports.record import NightRecord, caveats
from nightwave_api.review.schemas import Signed, StudyView
from nightwave_api.review.study_figures import night_figures, study_figures, study_notices

_CHART_PX = 800
# Shipped, so that a name in Latin, Greek, Cyrillic or CJK script prints on any server.
_FONT_PACKAGES = ("fontpkg_noto_sans", "noto_cjk_sans_jp_regular")


def report_pdf(record: NightRecord) -> bytes:
    report, revision, zone = record.report, record.revision, record.zone

    def comment_heading(author: str, at: datetime) -> str:
        late = revision.signed_at is not None and at > revision.signed_at
        return f"{author}, {_local(at, zone)}" + (" (added after signing)" if late else "")

    return _compile(
        [record],
        Signed.model_validate(revision),
        title=f"{'Night to' if record.night.is_main else 'Sleep of'} {record.night.date}",
        facts=[["Signals", source_of(report)], ["Scoring", record.scoring]],
        notices=record.notices,
        warnings=other_warnings(report),
        chart=_chart(record, 24) if report.stages else None,
        sections=list(report_sections(report).items()),
        methods=method_lines(report),
        comments=[[comment_heading(c.author_name, c.created_at), c.text] for c in record.comments],
        other_signatures=[
            f"Revision {each.number}: {_signature(Signed.model_validate(each), zone)}"
            for each in record.revisions
            if each.signed_at is not None and each is not revision
        ],
        footer=f"Night {record.night.id}, revision {revision.number}",
    )


def study_pdf(study: StudyView, records: list[NightRecord]) -> bytes:
    first, last = study.nights[0].date, study.nights[-1].date
    nights = [
        {
            "title": f"Night to {night.date}",
            "about": f"Revision {night.revision}; scoring: {record.scoring}",
            "figures": night_figures(night.summary),
            "chart": _chart(record, 18) if record.report.stages else None,
            "warnings": list(filter(None, [record.night.disagreement, *record.report.warnings])),
        }
        for night, record in zip(study.nights, records, strict=True)
    ]
    # The method and the rule, which come first in each night's lines, without its signals.
    methods = [
        line
        for record in records
        for line in method_lines(record.report.model_copy(update={"signals": []}))
    ]
    return _compile(
        records,
        study,
        title=f"Study of {counted(len(nights), 'night')}, {first} to {last}",
        notices=study_notices(study),
        sections=[["Over all nights", study_figures(study)]],
        nights=nights,
        methods=list(dict.fromkeys(methods)),
        footer="Unsigned study" if study.number is None else f"Study {study.number}",
    )


def _compile(records: list[NightRecord], signed: Signed, **content: Any) -> bytes:
    patient, zone = records[0].patient, records[0].zone
    simulated = ["Simulated patient: this is not a real recording."] if patient.simulated else []
    conclusion = [("Interpretation", signed.interpretation), ("Plan", signed.plan)]
    identifiers = [str(patient.birth_date or ""), patient.record_number]
    # All text reaches the template as data, so none of it is ever read as markup.
    data = content | {
        "clinic": records[0].clinic.name,
        "patient": patient.name,
        "identity": " · ".join(filter(None, [patient.name, *identifiers])),
        "facts": [
            ["Date of birth", str(patient.birth_date or "not given")],
            ["Record number", patient.record_number or "not given"],
            ["Recorded", f"{_local(records[0].start, zone)} to {_local(records[-1].end, zone)}"],
            ["Time zone", zone.key],
            *content.get("facts", ()),
        ],
        "notices": [*simulated, *content["notices"]],
        "conclusion": [part for part in conclusion if part[1]],
        "signature": _signature(signed, zone),
        "caveats": caveats(records),
    }
    return typst.compile(
        str(files("nightwave_api.exports") / "report.typ"),
        font_paths=[str(files(package)) for package in _FONT_PACKAGES],
        sys_inputs={"data": json.dumps(data)},
    )


def _signature(signed: Signed, zone: ZoneInfo) -> str:
    if signed.signed_at is None:
        return "Not signed: no clinician has approved this report."
    words = f"Signed by {signed.signed_by_name} on {_local(signed.signed_at, zone)}."
    return f"{words} {signed.signature_caveat or ''}".strip()


def _chart(record: NightRecord, row_px: int) -> str:
    drawing = draw_report(record.report, record.zone, row_px=row_px)
    return svg.fixed_width(drawing.svg, _CHART_PX, drawing.height_px, "Noto Sans")


def _local(moment: datetime, zone: ZoneInfo) -> str:
    return f"{moment.astimezone(zone):%Y-%m-%d %H:%M}"
