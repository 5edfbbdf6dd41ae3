"""The manual's examples are as printed, and no link in it leads nowhere."""

import re
from pathlib import Path

import pytest

from nightwave import analyze, read_recording
from nightwave.analysis.verdict import REMARKS, RULES
from nightwave.formats import write_edf
from tests.analysis.signals import breathing

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def test_the_python_page_s_examples_run(tmp_path, monkeypatch, capsys):
    write_edf(tmp_path / "night.edf", breathing(600))
    monkeypatch.chdir(tmp_path)
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S):
        exec(code, {})
    assert capsys.readouterr().out.endswith("14.3\n96.0\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"


def test_the_analysis_page_has_the_verdicts_codes_in_their_order():
    text = (ROOT / "docs/analysis.md").read_text().partition("| Code |")[2]
    codes = list(dict.fromkeys(rule.code for rule in (*RULES, *REMARKS)))
    assert [word for word in re.findall(r"`(\w+)`", text) if word in codes][: len(codes)] == codes


@pytest.mark.slow
def test_the_worked_night_is_as_printed(reference_data):
    report = analyze(read_recording(reference_data / "cases/a01_8h_hum_before_and_after.edf"))
    table = (ROOT / "docs/analysis.md").read_text().partition("| Judge |")[2]
    states, stages, turned = report.epoch_evidence, report.stages, sum(report.epoch_overridden)
    found = [len(states), states.count("no_body"), states.count("body"), report.statistics.tib_min]
    found += [stages.count("wake") + turned, stages.count("light") - turned, stages.count("rem")]
    found += [len(report.events), turned, report.observed_sleep_min, report.ahi]
    printed = [float(each) for each in re.findall(r"\d+(?:\.\d)?", table)[: len(found)]]
    assert found == pytest.approx(printed, abs=2)
    assert (report.severity, report.reasons) == ("severe", [])
