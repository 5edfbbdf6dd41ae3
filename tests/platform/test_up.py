"""`nightwave up` as its user meets it: a process of its own on a data folder."""

import os
import re
import signal
import socket
import stat
import subprocess
import sys
from contextlib import contextmanager

import psutil

from nightwave_cli.client import Client, wait_for
from nightwave_cli.stack.state import State
from tests.platform.support import EVENING, LONG_AGO, Device, blocks_of, steady


@contextmanager
def up(folder, *flags):
    command = [sys.executable, "-m", "nightwave_cli", "up", "--data-dir", folder, *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, "".join(process.stdout.readline() for _ in range(6))
        finally:
            process.terminate()


def gone(processes):
    def running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return wait_for("every child to end", lambda: not any(map(running, processes)))


def test_up_restarts_children_stops_cleanly_and_finds_its_data_again(tmp_path, run_cli):
    tmp_path.chmod(0o700)
    folder = tmp_path / "my data"
    with up(folder) as (process, banner):
        url = re.search(r"ready at (\S+)", banner)[1]
        email, password = re.search(r"Login: +(\S+) / (\S+)", banner).groups()
        api = Client(url, email, password)
        patient = api.post("/patients", name="Kept")["id"]
        credentials = api.new_bed(patient, "Bedside", LONG_AGO)

        second = run_cli("up", "--data-dir", folder)
        assert (second.returncode, "already running" in second.stderr) == (1, True)

        children = psutil.Process(process.pid).children
        assert len(children()) == 7
        (victim,) = (child for child in children() if child.cmdline()[-1] == "ingest")
        victim.kill()
        device = Device(credentials)
        device.send(blocks_of(steady(2), EVENING))
        device.close()

        family = children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
        gone(family)
    assert "database system is shut down" in (folder / "logs" / "postgres.log").read_text()
    assert stat.S_IMODE(tmp_path.stat().st_mode) == 0o700
    assert stat.S_IMODE((folder / "stack.json").stat().st_mode) == 0o600

    env = {"NIGHTWAVE_DATA_DIR": str(folder)}
    password = run_cli("admin", "reset-password", email, env=env).stdout.strip()
    with (
        socket.create_server(("127.0.0.1", State.load(folder).ports["api"])),
        up(folder) as (process, banner),
    ):
        assert "as before" in banner
        api = Client(re.search(r"ready at (\S+)", banner)[1], email, password)
        assert api.get(f"/patients/{patient}")["name"] == "Kept"
        device = Device(credentials, port=State.load(folder).ports["mqtt"])
        device.send(blocks_of(steady(2), EVENING))
        device.close()

        family = psutil.Process(process.pid).children(recursive=True)
        os.kill(process.pid, signal.SIGKILL)
        gone(family)


def test_a_service_names_the_settings_it_lacks(run_cli):
    result = run_cli("serve", "ingest", env={"NIGHTWAVE_SECRET_KEY": "too-short"})
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "NIGHTWAVE_DATABASE_URL" in result.stderr
    assert "too-short" not in result.stderr
