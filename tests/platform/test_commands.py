import json
import re
import subprocess
import sys

import numpy as np

from tests.command import nightwave
from tests.platform.support import RATE_HZ, sleeping
from tests.releases import surface


def test_a_real_night_goes_through_the_whole_platform(run_cli, reference_data):
    night = reference_data / "nights" / "sc4001.edf"
    result = run_cli("smoke", night, "--json")
    assert result.returncode == 0, result.stderr
    smoke, alone = json.loads(result.stdout), nightwave("analyze", night, "--json")
    assert smoke["samples_sent"] == smoke["samples_stored"] == alone["duration_s"]
    assert smoke["live_epochs"] >= 750
    assert np.mean(np.array(smoke["report"]["stages"]) == np.array(alone["stages"])) >= 0.98


def test_analyze_finds_real_severe_apnea(reference_data):
    printed = nightwave("analyze", reference_data / "nights" / "a01.edf")
    (line,) = (line for line in printed.splitlines() if line.startswith("Estimated AHI"))
    assert line.split("/h")[1].split(";")[0].strip() == "severe"


def test_analyze_draws_a_hypnogram_and_writes_a_self_contained_page(run_cli, tmp_path):
    recording, page = tmp_path / "<b>[red] & co.csv", tmp_path / "report.html"
    rows = (f"{at / RATE_HZ},{value}" for at, value in enumerate(sleeping(150)))
    recording.write_text("\n".join(["time_s,breathing", *rows]))
    result = run_cli("analyze", recording, "--html", page)
    assert "<b>[red] & co.csv" in result.stdout
    assert any(line.startswith("Light") and "█" in line for line in result.stdout.splitlines())
    html = page.read_text()
    assert "&lt;b&gt;[red] &amp; co.csv" in html
    assert "<svg" in html
    assert "http" not in html


def test_an_error_is_one_line_and_leaves_standard_output_empty(run_cli, tmp_path):
    for arguments in (
        ["analyze", tmp_path / "absent.edf"],
        ["analyze"],
        ["analyze", "x", "--rate", "fast"],
    ):
        result = run_cli(*arguments, "--json")
        assert (result.returncode != 0, result.stdout) == (True, "")
        assert len(result.stderr.splitlines()) == 1


def test_help_imports_neither_torch_nor_the_servers():
    command = [sys.executable, "-X", "importtime", "-m", "nightwave_cli", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "analyze" in result.stdout
    assert "typer" in imported
    assert not imported & {"torch", "sqlalchemy", "fastapi", "scipy"}


def test_help_groups_the_commands_by_who_uses_them_and_hides_internal_ones():
    groups = re.split(r"(?m)^\S+ For ", nightwave("--help"))[1:]
    listed = [re.findall(r"(?m)^[│|] ([a-z-]+) ", group) for group in groups]
    assert (listed[0], listed[2]) == (["demo", "simulate"], ["node"])
    assert groups[2].startswith("installers")
    unlisted = {name.split()[1] for name in surface.commands() if " " in name}.difference(*listed)
    assert unlisted == {"prepare-mosquitto", "prepare-secrets"}
