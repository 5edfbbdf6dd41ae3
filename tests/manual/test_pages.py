"""The manual's examples are as printed, and no link in it leads nowhere."""

import re
from pathlib import Path

import pytest

from nightwave import analyze, read_recording
from nightwave.analysis.verdict import REMARKS, RULES
from nightwave.models.bundle import bundled
from tests.command import nightwave

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
AHIS = "ahi_a01 ahi_a02 ahi_b01 ahi_c01 ahi_error"


@pytest.fixture
def with_a_night(tmp_path, monkeypatch):
    """A folder in which the README's command has written night.edf."""
    monkeypatch.chdir(tmp_path)
    nightwave(*re.search(r"(?m)^nightwave (simulate [^#]*)", text_of("../README"))[1].split())


def text_of(page):
    return (ROOT / "docs" / f"{page}.md").read_text()


@pytest.mark.slow
def test_the_python_examples_run(with_a_night, capsys):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", text_of("formats") + text_of("python"), re.S):
        exec(code, names)
    assert capsys.readouterr().out.endswith("14.3\n96.0\n14.3\n")


@pytest.mark.slow
def test_every_command_that_needs_only_the_simulated_night_runs(with_a_night):
    lines = re.findall(r"(?m)^nightwave ([^#\n]*)", "".join(page.read_text() for page in PAGES))
    commands = {tuple(line.split()) for line in lines if "night.edf" in line}
    others = {"simulate", "--credentials", "--with", "--model"}
    ran = [nightwave(*words) for words in sorted(commands) if others.isdisjoint(words)]
    assert len(ran) >= 6
    assert all(ran)


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\((\w+)\.md\)", text_of("index")))
    assert listed == {page.stem for page in ROOT.glob("docs/*.md")} - {"index"}


def test_the_accuracy_page_has_the_cards_figures():
    results = {each.what: each.results for each in bundled().card.evaluations}
    for row, what, keys in (
        ("Kappa of the report", "stages", "kappa_sc4001 kappa_slp60"),
        ("Kappa of live staging", "live stages", "kappa_sc4001 kappa_slp60"),
        ("From the two belts", "events, from belts", AHIS),
        ("From all signals", "events, from all signals", AHIS),
    ):
        printed = re.search(rf"(?m)^\| {row} \| (.*) \|", text_of("accuracy"))[1].split(" | ")
        wanted = [results[what][key] for key in keys.split()]
        assert list(map(float, printed)) == pytest.approx(
            wanted, abs=0.05 if "ahi" in keys else 0.006
        )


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
    text = text_of("analysis").partition("| Code |")[2]
    codes = list(dict.fromkeys(rule.code for rule in (*RULES, *REMARKS)))
    assert [word for word in re.findall(r"`(\w+)`", text) if word in codes][: len(codes)] == codes


@pytest.mark.slow
def test_the_worked_night_is_as_printed(reference_data):
    report = analyze(read_recording(reference_data / "cases/a01_8h_hum_before_and_after.edf"))
    table = text_of("analysis").partition("| Judge |")[2]
    states, stages, turned = report.epoch_evidence, report.stages, sum(report.epoch_overridden)
    found = [len(states), states.count("no_body"), states.count("body"), report.statistics.tib_min]
    found += [stages.count("wake") + turned, stages.count("light") - turned, stages.count("rem")]
    found += [len(report.events), turned, report.observed_sleep_min, report.ahi]
    printed = [float(each) for each in re.findall(r"\d+(?:\.\d)?", table)[: len(found)]]
    assert found == pytest.approx(printed, abs=2)
    assert (report.severity, report.reasons) == ("severe", [])
