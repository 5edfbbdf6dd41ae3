"""What a user gets from pip, away from the checkout."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from nightwave_cli.client import Client
from nightwave_lab.simulator import simulate_night

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """How to run `nightwave` from a wheel of this checkout, and from nothing else of it."""
    folder = tmp_path_factory.mktemp("installed")
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--target",
        folder / "site",
        ROOT,
    ]
    subprocess.run(pip, check=True)
    env = {
        **os.environ,
        "PYTHONPATH": str(folder / "site"),
        "NIGHTWAVE_DATA_DIR": str(folder / "data"),
    }
    # Each package is then found there first, so a file that the wheel lacks is missed.
    packages = {path.parent.name for path in ROOT.glob("[!.]*/**/nightwave*/__init__.py")}
    assert packages == {path.parent.name for path in folder.glob("site/*/__init__.py")}
    return {"env": env, "cwd": folder, "text": True}


def test_smoke_runs_on_a_simulated_night(installed):
    command = [sys.executable, "-m", "nightwave_cli", "smoke", "--json"]
    result = subprocess.run(command, capture_output=True, check=False, **installed)
    assert result.returncode == 0, result.stderr
    smoke = json.loads(result.stdout)
    assert smoke["samples_stored"] == smoke["samples_sent"] > 0
    assert smoke["live_epochs"] == 24 * 120
    report = smoke["report"]
    assert report["duration_s"] == pytest.approx(simulate_night(1).recording.duration_s, abs=60)
    assert None not in (report["statistics"]["sol_min"], report["statistics"]["se_percent"])


def test_the_demo_tells_its_stories_through_the_real_pipeline(installed):
    command = [sys.executable, "-m", "nightwave_cli", "demo"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **installed) as demo:
        try:
            banner = "".join(demo.stdout.readline() for _ in range(8))
            assert "still analysing its history" in banner
            assert "past nights are reported" in banner
            url, password = (
                re.search(pattern, banner)[1] for pattern in (r"is at (\S+)", r"Password: +(\S+)")
            )
            api = Client(url, "clinician@demo.example", password)
            patients = api.get("/patients")["items"]
            assert all(patient["simulated"] for patient in patients)
            changes = {
                treatment["kind"]: api.get(f"/treatments/{treatment['id']}/comparison")["measures"]
                for patient in patients
                for treatment in api.get(f"/patients/{patient['id']}/treatments")["items"]
            }
            assert changes["cpap"]["ahi"]["before"]["value"] >= 30
            assert changes["cpap"]["ahi"]["after"]["value"] < 10
            assert changes["cbti"]["se_percent"]["difference"]["low"] > 0
            assert api.get("/clinic")["name"] == "Demo clinic"
            oxygen = [
                api.get(f"/patients/{each['id']}/trend")["means"]["odi3"] for each in patients
            ]
            assert [each["nights"] for each in oxygen if each] == [14]
            assert sum(len(bed["stages"]) > 100 for bed in api.get("/ward")["items"]) == 5

            night = api.get(f"/patients/{patients[0]['id']}/nights")["items"][-1]["id"]
            headers = {"Authorization": f"Bearer {api.token}"}
            for path in (
                f"/nights/{night}",
                "/static/app.css",
                f"/api/v1/nights/{night}/report.pdf",
            ):
                assert httpx.get(
                    url + path, headers=headers, trust_env=False, timeout=90
                ).is_success
        finally:
            demo.terminate()
    assert demo.returncode == 0
