"""The HTML report and the terminal say the same, and never more than the evidence supports."""

import html
import re
from xml.etree import ElementTree

import pytest

from nightwave.display.figures import ahi_figure, report_sections
from nightwave.display.html import report_html
from nightwave.display.hypnogram import draw_report
from nightwave.report import Report
from nightwave_cli.output import out
from nightwave_cli.report_view import print_report
from tests.display.reports import GAP, full_report, oximetry_report, ungraded_report


@pytest.fixture(params=["html", "terminal"])
def words_of(request, monkeypatch):
    monkeypatch.setattr(out, "width", 200)

    def words_of(report):
        if request.param == "html":
            text = html.unescape(
                re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", report_html(report, "night.edf"))
            )
        else:
            with out.capture() as printed:
                print_report(report, "night.edf")
            text = printed.get()
        return " ".join(text.split())

    return words_of


def test_a_report_shows_all_that_was_found_and_how(words_of):
    words = words_of(full_report())
    for expected in (
        "Estimated AHI 20.0 /h moderate; the model is commonly off by",
        "ODI 3% 23.4 /h per hour of sleep",
        "Lowest SpO2 71 %",
        "Time under 90% 48 min 10 % of the valid time",
        "Central apneas 2.0 /h",
        "AHI in REM 33.3 /h",
        "AHI supine 41.2 /h",
        "AHI left n/a too little such sleep",
        "Mean event length 21 s the longest 64 s",
        "Periodic breathing 25 min",
        "Apneas from airflow.",
        "A fall of 30% with a desaturation of 3%.",
        "<Thorax>",
        "usable 3% of the time; left out",
        "From ring.csv, whose clock was about 42 s behind",
        "estimated from breathing and oximetry",
        "No data",
    ):
        assert expected in words


def test_what_the_evidence_does_not_support_says_why(words_of):
    words = words_of(ungraded_report())
    assert f"Estimated AHI at least 3.0 /h, ungraded {GAP}" in words
    assert "AHI in REM at least 33.3 /h ungraded" in words
    assert "Total sleep time at least 7 h 50 min" in words
    assert "Sleep latency n/a The time before sleep was not recorded." in words
    assert not re.search(r"\bnormal", words)


def test_an_ahi_beside_abnormal_oxygen_is_ungraded_but_no_lower_bound():
    assert ahi_figure(2, None, {"severity": "Low oxygen."})[1:] == (
        "2.0 /h, ungraded",
        "Low oxygen.",
    )


def test_oximetry_alone_shows_oxygen_and_nothing_of_sleep(words_of):
    words = words_of(oximetry_report())
    assert "ODI 3% 23.4 /h per hour recorded" in words
    assert "Normal oximetry does not rule sleep apnea out" in words
    assert not any(each in words for each in ("Events in sleep", "Sleep latency", "Unscored"))


def test_a_report_from_before_evidence_and_oximetry_still_shows(words_of):
    released = (
        *("duration_s", "start", "stages", "stage_probabilities", "events", "ahi", "severity"),
        *("epoch_quality", "statistics", "model"),
    )
    report = Report.model_validate(full_report().model_dump(include=set(released)))
    assert list(report_sections(report)) == ["Breathing", "Sleep"]
    assert "estimated from breathing alone" in words_of(report)


def test_the_evidence_band_lies_under_the_stages_at_the_time_of_the_outage():
    drawing = ElementTree.fromstring(draw_report(full_report()).svg)

    def first_box(class_):
        path = drawing.find(f".//path[@class='{class_}']").get("d")
        return [float(each) for each in re.findall(r"[\d.]+", path)[:3]]

    onset_s, top_px, length_s = first_box("evidence-no_data")
    assert (onset_s, length_s) == (8 * 3600 - 6000, 6000)
    assert first_box("stage-light")[1] < top_px < first_box("events")[1]
