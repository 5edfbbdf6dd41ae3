"""Workers that are spawned and not forked, as they are on macOS."""

import json
import subprocess
import sys

import psutil
import pytest

from benchmarks._faults import ward
from nightwave_cli.stack.stack import service
from tests.platform.support import WAIT_S, steady

pytestmark = pytest.mark.whole_stack

AS_ON_MACOS = """
import billiard
from nightwave_cli.main import main
billiard.set_start_method("spawn")
main()
"""


def test_a_spawned_worker_reports_a_night_at_low_priority(clinic, stack, tmp_path):
    env = service("inference", stack.env, 0).env
    command = [sys.executable, "-c", AS_ON_MACOS, "serve", "inference"]
    with (
        (tmp_path / "log").open("w") as log,
        subprocess.Popen(command, env=env, stderr=log) as process,
        stack.supervisor.suspended("inference"),
    ):
        try:
            patient = clinic.patient()
            clinic.stream(patient, steady(15))
            assert clinic.nights(patient, 1, timeout_s=2 * WAIT_S)[0]["status"] == "ready"
            parent = psutil.Process(process.pid)
            (worker,) = (each for each in parent.children() if "spawn_main" in str(each.cmdline()))
            assert worker.nice() == min(parent.nice() + 10, 19)
        finally:
            ward.kill_family(process.pid)
    lines = (tmp_path / "log").read_text().splitlines()
    assert [line for line in lines if json.loads(line)["level"] == "ERROR"] == []
