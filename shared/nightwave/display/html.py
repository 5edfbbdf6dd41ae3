"""A report as one HTML file that needs nothing else."""

from importlib.resources import files

from jinja2 import Template

from nightwave.display.figures import (
    ahi_caveat,
    method_lines,
    model_line,
    other_warnings,
    report_sections,
    source_of,
)
from nightwave.display.hypnogram import draw_report
from nightwave.report import NOT_A_MEDICAL_DEVICE, Report


def report_html(report: Report, title: str) -> str:
    template = (files("nightwave.display") / "report.html").read_text("utf-8")
    page: str = Template(template, autoescape=True).render(
        title=title,
        report=report,
        hypnogram=draw_report(report).svg,
        source=source_of(report),
        sections=report_sections(report),
        warnings=other_warnings(report),
        model=model_line(report),
        methods=method_lines(report),
        small_print=f"{ahi_caveat(report)} {NOT_A_MEDICAL_DEVICE}",
    )
    return page
