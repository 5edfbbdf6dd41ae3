"""Short runs of `python -m benchmarks.faults`."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deploy.support import program

FAULTS = ("samples_lost", "samples_duplicated", "reports_missing", "reports_different")


def run_kills(*options):
    command = [sys.executable, "-m", "benchmarks.faults", "--json", "--only=kills", *options]
    command += ["--beds=2", "--pause-s=1", "--seed=1"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    found = json.loads(result.stdout)
    assert [found[key] for key in FAULTS] == [0, 0, 0, 0]
    return found


@pytest.mark.timeout(1200)
def test_killing_every_kind_of_process_loses_nothing_and_changes_no_report():
    found = run_kills("--kills=9", "--hours=1.5")
    assert len(found["kills_by_victim"]) == found["kills"] == 9
    assert (found["samples_sent"], found["reports_expected"]) == (40_500, 2)


@pytest.mark.timeout(1200)
def test_on_mosquitto_killing_the_broker_and_its_clients_loses_nothing():
    program("mosquitto")
    found = run_kills(
        "--broker=mosquitto", "--victims=broker,ingest,node", "--kills=3", "--hours=1"
    )
    assert found["kills_by_victim"] == {"broker": 1, "ingest": 1, "node": 1}
    assert (found["samples_sent"], found["reports_expected"]) == (27_000, 2)
