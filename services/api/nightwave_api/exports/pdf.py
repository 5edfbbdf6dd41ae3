"""A night's report for the patient's file."""

import json
from datetime import datetime
from importlib.resources import files

import typst

from nightwave.display import svg
from nightwave.display.figures import AHI_CAVEAT, breathing_figures, sleep_figures
from nightwave.display.hypnogram import draw_report
from nightwave.report import NOT_A_MEDICAL_DEVICE
from nightwave_api.exports.record import NightRecord

_CHART_PX = 800
# Shipped, so that a name in Latin, Greek, Cyrillic or CJK script prints on any server.
_FONT_PACKAGES = ("fontpkg_noto_sans", "noto_cjk_sans_jp_regular")


def report_pdf(record: NightRecord) -> bytes:
    patient, report, revision = record.patient, record.report, record.revision

    def local(moment: datetime) -> str:
        return f"{moment.astimezone(record.zone):%Y-%m-%d %H:%M}"

    def comment_heading(author: str, at: datetime) -> str:
        late = revision.signed_at is not None and at > revision.signed_at
        return f"{author}, {local(at)}" + (" (added after signing)" if late else "")

    notices = [
        *(["Simulated patient: this is not a real recording."] if patient.simulated else []),
        *([] if record.is_current else ["This is not the night's current report."]),
        *report.warnings,
    ]
    drawing = draw_report(report, record.zone)
    # All text reaches the template as data, so none of it is ever read as markup.
    data = {
        "clinic": record.clinic.name,
        "patient": patient.name,
        "title": f"{'Night to' if record.night.is_main else 'Short sleep of'} {record.night.date}",
        "facts": [
            ["Date of birth", str(patient.birth_date or "not given")],
            ["Record number", patient.record_number or "not given"],
            ["Recorded", f"{local(record.start)} to {local(record.end)}"],
            ["Time zone", patient.time_zone],
            [
                "Sensor",
                ", ".join(
                    [f"{report.sensor}".replace("unknown", "chest movement"), *report.channels]
                ),
            ],
            [
                "Scoring",
                "automatic" if revision.corrects is None else "automatic, corrected by a clinician",
            ],
        ],
        "notices": notices,
        "hypnogram": svg.fixed_width(drawing.svg, _CHART_PX, drawing.height_px, "Noto Sans"),
        "breathing": breathing_figures(report),
        "sleep": sleep_figures(report.statistics),
        "comments": [
            [comment_heading(c.author_name, c.created_at), c.text] for c in record.comments
        ],
        "model": f"Model {report.model.name} {report.model.version}. {report.model.verdict}",
        "caveat": f"{AHI_CAVEAT} {NOT_A_MEDICAL_DEVICE}",
        "signature": "Not signed: no clinician has approved this report."
        if revision.signed_at is None
        else f"Signed by {revision.signed_by_name} on {local(revision.signed_at)}.",
        "footer": f"Night {record.night.id}, revision {revision.number}",
    }
    return typst.compile(
        str(files("nightwave_api.exports") / "report.typ"),
        font_paths=[str(files(package)) for package in _FONT_PACKAGES],
        sys_inputs={"data": json.dumps(data)},
    )
