"""A report as one HTML file that needs nothing else."""

from importlib.resources import files

from jinja2 import Template

from nightwave.display.figures import AHI_CAVEAT, breathing_figures, sleep_figures
from nightwave.display.hypnogram import draw_report
from nightwave.report import NOT_A_MEDICAL_DEVICE, Report


def report_html(report: Report, title: str) -> str:
    source = (files("nightwave.display") / "report.html").read_text("utf-8")
    page: str = Template(source, autoescape=True).render(
        title=title,
        report=report,
        hypnogram=draw_report(report).svg,
        sections={
            "Breathing": breathing_figures(report),
            "Sleep": sleep_figures(report.statistics),
        },
        small_print=f"{AHI_CAVEAT} {NOT_A_MEDICAL_DEVICE}",
    )
    return page
