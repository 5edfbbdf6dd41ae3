"""A running site's backup, restored into a new data folder and into a database of one's own."""

import io
import json
import os
import stat
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from sqlalchemy import inspect

from nightwave.errors import NightwaveError
from nightwave_cli.backup.archive import restore_backup
from nightwave_cli.client import Client
from nightwave_cli.stack.stack import run_stack
from tests.platform.support import (
    EVENING,
    PASSWORD,
    Clinic,
    Device,
    blocks_of,
    declared_tables,
    steady,
)

pytestmark = pytest.mark.whole_stack

MODEL_FILE = Path("drafts") / "notes.txt"


@pytest.fixture(scope="module")
def saved(whole_stack, run_cli, tmp_path_factory):
    """The file, a clinic that is in it, and that clinic's night."""
    stack, folder = whole_stack[0], tmp_path_factory.mktemp("backup")
    clinic = Clinic(stack)
    patient = clinic.patient("Zoë O'Kept")
    device = clinic.device(patient)
    blocks = blocks_of(steady(30), EVENING, last=True)
    device.send(blocks)
    (night,) = clinic.nights(patient, 1)
    clinic.close()
    (folder / "models" / MODEL_FILE).parent.mkdir(parents=True)
    (folder / "models" / MODEL_FILE).write_text("weights")
    file, site = folder / "site.zip", stack.settings.embedded_broker_dir.parent
    env = {"NIGHTWAVE_MODELS_DIR": str(folder / "models")}
    result = run_cli("backup", file, "--data-dir", site, env=env)
    assert result.returncode == 0, result.stderr
    return file, clinic, night, device.mqtt, blocks


def refusal(result):
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1), result.stderr
    return result.stderr


def rows_of(copy):
    """Of PostgreSQL's binary format; sorted, since rows may come back in another order."""
    stream, rows = io.BytesIO(copy[19:]), []

    def number(size):
        return int.from_bytes(stream.read(size), signed=True)

    while (fields := number(2)) > 0:
        sizes = (number(4) for _ in range(fields))
        rows.append([(size, stream.read(max(size, 0))) for size in sizes])
    return sorted(rows)


def tables_in(file):
    with zipfile.ZipFile(file) as archive:
        manifest = json.loads(archive.read("backup.json"))
        names = [name for name in archive.namelist() if name.startswith("tables/")]
        return manifest["tables"], {name: rows_of(archive.read(name)) for name in names}


def test_a_restored_site_has_its_logins_reports_devices_and_models(saved, run_cli, tmp_path):
    file, clinic, night, credentials, blocks = saved
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    folder = tmp_path / "restored"
    result = run_cli("restore", file, "--data-dir", folder)
    assert result.returncode == 0, result.stderr
    assert (folder / "models" / MODEL_FILE).read_text() == "weights"
    with run_stack(folder, {"NIGHTWAVE_DATA_DIR": str(folder)}) as stack:
        api = Client(stack.url, clinic.admin.email, PASSWORD)
        patient, paths = night["patient_id"], ("", "/report", "/waveform")
        for path in (f"/patients/{patient}", *(f"/nights/{night['id']}{end}" for end in paths)):
            assert api.get(path) == clinic.admin.get(path)
        # The first site still holds the port.
        device = Device(credentials, port=stack.state.ports["mqtt"])
        device.send(blocks + blocks_of(steady(1), EVENING.replace(day=20)))
        device.close()
        assert api.post("/devices", name="New")["id"]
        assert "overwrites nothing" in refusal(run_cli("restore", file, "--data-dir", folder))
    assert "overwrites nothing" in refusal(run_cli("backup", file, "--data-dir", folder))


def test_a_round_trip_through_pipes_and_an_external_database_changes_no_table(
    saved, stack, empty_database, run_cli, tmp_path
):
    url, engine = empty_database
    env = {"NIGHTWAVE_DATABASE_URL": url, "NIGHTWAVE_DATA_DIR": str(tmp_path)}
    assert "run `nightwave migrate`" in refusal(run_cli("migrate", "--check", env=env))

    env = os.environ | env | {"NIGHTWAVE_SECRET_KEY": stack.state.secret_key}
    nightwave = [sys.executable, "-m", "nightwave_cli"]
    subprocess.run([*nightwave, "restore", "-"], input=saved[0].read_bytes(), env=env, check=True)
    again = subprocess.run([*nightwave, "backup", "-"], env=env, check=True, capture_output=True)
    (tmp_path / "again.zip").write_bytes(again.stdout)
    assert tables_in(tmp_path / "again.zip") == tables_in(saved[0])
    assert tables_in(saved[0])[1]["tables/chunks"]
    assert tables_in(saved[0])[0]["columns"].keys() == declared_tables().tables.keys()
    assert (
        inspect(engine).get_multi_foreign_keys() == inspect(stack.engine).get_multi_foreign_keys()
    )


def test_a_bad_backup_is_refused_and_leaves_the_database_empty(
    saved, empty_database, monkeypatch, tmp_path
):
    url, engine = empty_database
    monkeypatch.setenv("NIGHTWAVE_DATABASE_URL", url)
    monkeypatch.setenv("NIGHTWAVE_DATA_DIR", str(tmp_path / "site"))

    def refused(content, cause):
        with pytest.raises(NightwaveError, match=cause):
            restore_backup(io.BytesIO(content))

    with zipfile.ZipFile(saved[0]) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    newer = members["backup.json"].replace(b'"revision": "', b'"revision": "future')
    for cause, changes in (
        ("the database refused", {"tables/users": members["tables/users"][:-9]}),
        ("newer Nightwave", {"backup.json": newer}),
        ("leads out of", {"models/../escaped": b""}),
    ):
        with zipfile.ZipFile(tmp_path / "bad.zip", "w") as archive:
            for name, content in (members | changes).items():
                archive.writestr(name, content)
        refused((tmp_path / "bad.zip").read_bytes(), cause)
    refused(saved[0].read_bytes()[:-100], "not a whole")

    monkeypatch.setenv("NIGHTWAVE_MODELS_DIR", str(tmp_path))
    (tmp_path / MODEL_FILE).parent.mkdir()
    (tmp_path / MODEL_FILE).write_text("other weights")
    refused(saved[0].read_bytes(), "would be overwritten")
    monkeypatch.setenv("NIGHTWAVE_SECRET_KEY", "k" * 40)
    refused(saved[0].read_bytes(), "not the backup's")
    assert inspect(engine).get_table_names() == []
    assert not (tmp_path / "site").exists()
