"""A short run of `python -m benchmarks.faults`."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.timeout(1200)
def test_killing_every_kind_of_process_loses_nothing_and_changes_no_report():
    command = [sys.executable, "-m", "benchmarks.faults", "--json", "--only=kills"]
    command += ["--kills=9", "--beds=2", "--hours=1.5", "--seed=1"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    found = json.loads(result.stdout)
    assert len(found["kills_by_victim"]) == found["kills"] == 9
    assert (found["samples_sent"], found["reports_expected"]) == (40_500, 2)
    faults = ("samples_lost", "samples_duplicated", "reports_missing", "reports_different")
    assert [found[key] for key in faults] == [0, 0, 0, 0]
