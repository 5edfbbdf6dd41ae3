"""The image and the Compose files on a Docker engine, with the manual's own commands.

These build images and take the ports 443, 1883, 8000 and 8883, so they run only with
NIGHTWAVE_TEST_DOCKER=1.
"""

import io
import os
import re
import secrets
import shutil
import subprocess
import tarfile
from contextlib import closing
from datetime import timedelta
from zipfile import ZipFile

import pytest

from benchmarks._faults.ward import (
    EVENING,
    RATE_HZ,
    AssignedDevice,
    beds_of_both_replicas,
    reports,
    simulated,
)
from benchmarks._load.radars import Radars, allow_many_sockets
from nightwave import wire
from nightwave.signal.recording import Recording
from nightwave_cli.client import Client, wait_for
from nightwave_node.outbox import Outbox
from nightwave_node.replay import replay
from nightwave_node.uplink import Uplink
from tests.deploy.support import ROOT, TlsClient, make_certificate, program, run
from tests.platform.support import blocks_of, steady

pytestmark = [
    pytest.mark.docker,
    pytest.mark.skipif(
        not os.environ.get("NIGHTWAVE_TEST_DOCKER"),
        reason="needs a Docker engine, and NIGHTWAVE_TEST_DOCKER=1",
    ),
    pytest.mark.timeout(3600),
]

URL = "http://127.0.0.1:8000"
FIRST_RELEASE = "8fb626a"
START_S = 300
SERVICES = ("api", "ingest", "realtime", "inference")
METRICS = (
    "import urllib.request as r; print(r.urlopen('http://127.0.0.1:9100/metrics').read().decode())"
)


class Site:
    """A folder with the project's files, and the containers and volumes that belong to it."""

    def __init__(self, folder):
        self.folder, self.options = folder, []
        has_plugin = subprocess.run([program("docker"), "compose", "version"], capture_output=True)
        self._command = (
            [program("docker-compose")] if has_plugin.returncode else ["docker", "compose"]
        )
        self._env = {k: v for k, v in os.environ.items() if not k.startswith("NIGHTWAVE_")}
        self._env["COMPOSE_PROJECT_NAME"] = f"nightwave-test-{secrets.token_hex(4)}"

    def check_out(self, commit=None):
        """Put a commit's files here, or those of the working tree. `.env` stays."""
        for path in self.folder.iterdir():
            if path.name != ".env":
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        if commit:
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(self.folder, filter="data")
            return
        for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, self.folder / name)

    def compose(self, line, stdin=b""):
        command = [*self._command, *self.options, *line.split()]
        done = subprocess.run(
            command, cwd=self.folder, env=self._env, input=stdin, capture_output=True
        )
        assert done.returncode == 0, (done.stdout + done.stderr)[-4000:].decode(errors="replace")
        return done.stdout

    def containers(self, *services):
        return self.compose(f"ps -q {' '.join(services)}").decode().split()

    def up(self, options=""):
        self.compose(f"up -d {options}")
        health = ["inspect", "--format", "{{.State.Health.Status}}", *self.containers(*SERVICES)]
        wait_for("health", lambda: set(run("docker", *health).split()) == {"healthy"}, START_S)

    def logged(self, service, pattern):
        def look():
            return re.search(pattern, self.compose(f"logs --no-color {service}").decode())

        return wait_for(f"{pattern} in the log of {service}", look, START_S).groups()

    def first_login(self, url=URL):
        return self.logged("api", rf"ready at {re.escape(url)}\n.*Login: +(\S+) / (\S+)")

    def add_to_env(self, line):
        with (self.folder / ".env").open("a") as file:
            file.write(line + "\n")


@pytest.fixture
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("clone"))
    site.check_out()
    yield site
    print(site.compose("logs --no-color --tail 30").decode(errors="replace"))
    site.compose("--profile demo down --volumes --timeout 5")


def sleep_one_night(api, bed, folder, ca_file=None):
    """Send an hour from a node, and give the bed's reports once that is staged and reported."""
    with (
        Outbox(folder / bed.patient_id) as outbox,
        Uplink(bed.credentials, outbox, ca_file=ca_file) as uplink,
    ):
        replay(Recording(simulated(5, 3600), RATE_HZ), uplink, start=EVENING)
    live = f"/patients/{bed.patient_id}/live"
    last_epoch = f"{EVENING + timedelta(seconds=3570):%Y-%m-%dT%H:%M:%S}"
    wait_for("the last live stage", lambda: last_epoch in str(api.get(live)["latest"]))
    (night,) = wait_for("the report", lambda: [each for each in reports(api, bed) if each])
    assert len(night["report"]["stages"]) == 120
    return [night]


def test_one_command_gives_a_site_that_scales_restarts_and_is_restored(site, tmp_path):
    site.up()
    login = site.first_login()
    api = Client(URL, *login)
    bed, unused = AssignedDevice.new(api), AssignedDevice.new(api)
    reported = sleep_one_night(api, bed, tmp_path)

    site.up("--scale ingest=2 --scale realtime=2 --scale inference=2")
    replicas = site.containers("ingest", "realtime")
    assert len(replicas) == 4

    def shards_owned():
        metrics = (run("docker", "exec", each, "python", "-c", METRICS) for each in replicas)
        return [re.search(r"^nightwave_shards_owned (\S+)", each, re.M)[1] for each in metrics]

    wait_for("the shards to be shared", lambda: shards_owned() == ["8.0"] * 4)
    for other in beds_of_both_replicas(api):
        sleep_one_night(api, other, tmp_path)

    site.compose("down")
    site.up("--build")
    assert site.logged("api", r"Login: +(as before)")
    assert reports(Client(URL, *login), bed) == reported

    backup = site.compose("exec -T api nightwave backup -")
    site.compose("down --volumes")
    site.add_to_env(
        f"NIGHTWAVE_SECRET_KEY={ZipFile(io.BytesIO(backup)).read('secret_key').decode()}"
    )
    site.compose("run --rm -T migrate nightwave restore -", backup)
    site.up()
    api = Client(URL, *login)
    assert reports(api, bed) == reported
    sleep_one_night(api, unused, tmp_path)


def test_over_tls_a_night_goes_through(site, tmp_path):
    certificate, key = make_certificate(site.folder / "tls")
    key.chmod(0o644)
    site.add_to_env("PUBLIC_HOST=localhost")
    site.options = ["-f", "docker-compose.yml", "-f", "deploy/compose.tls.yml"]
    site.up()
    api = TlsClient("https://localhost", *site.first_login("https://localhost"), certificate)
    bed = AssignedDevice.new(api)
    assert (bed.credentials.tls, bed.credentials.port) == (True, 8883)
    sleep_one_night(api, bed, tmp_path, certificate)


def test_the_broker_holds_more_devices_than_dockers_usual_open_files(site):
    site.up()
    api = Client(URL, *site.first_login())
    site.compose("stop mosquitto")
    (postgres,) = site.containers("postgres")
    devices = """
        WITH made AS (
            INSERT INTO devices (id, clinic_id, name, shard, refused_messages)
            SELECT gen_random_uuid(), id, n, n % 16, 0 FROM clinics, generate_series(1, 1100) AS n
            RETURNING id
        ) INSERT INTO streams (device_id, bed) SELECT id, 0 FROM made
    """
    psql = 'PGPASSWORD=$(cat "$POSTGRES_PASSWORD_FILE") psql -U nightwave -h 127.0.0.1 -c "$0"'
    run("docker", "exec", postgres, "sh", "-c", psql, devices)
    site.up()
    listing = (
        "from nightwave_api.devices.credentials import credentials_if_at_hand as all\n"
        "for each in all(): print(each.model_dump_json())"
    )
    lines = run("docker", "exec", *site.containers("api"), "python", "-c", listing).splitlines()
    allow_many_sockets()
    with closing(Radars([wire.Credentials.model_validate_json(each) for each in lines])) as radars:
        assert len(radars) == 1100
        (block,) = blocks_of(steady(1), EVENING)
        for radar in range(len(radars)):
            radars.send(radar, block.seq, wire.encode(block))
        radars.run_until(lambda: not radars.unacknowledged)
        # The platform's own login still gets in.
        assert api.post("/devices", name="One more")["mqtt"]


def test_the_demo_profile_prints_logins_that_work(site):
    site.options = ["--profile", "demo"]
    site.up()
    email, password = site.logged("demo", r"(?s)Clinician: +(\S+).*Password: +(\S+)")
    api = Client(URL, email, password)
    wait_for("a live bed", lambda: any(bed["latest"] for bed in api.get("/ward")["items"]))


def test_a_site_of_the_first_release_keeps_its_env_and_volumes(site, tmp_path):
    site.check_out(FIRST_RELEASE)
    subprocess.run(["deploy/new-env"], cwd=site.folder, check=True)
    site.up()
    password = site.compose("exec -T api nightwave admin create you@example.org").decode().strip()
    api = Client(URL, "you@example.org", password)
    bed, unused = AssignedDevice.new(api), AssignedDevice.new(api)
    (before,) = sleep_one_night(api, bed, tmp_path)

    site.compose("down")
    site.check_out()
    site.up("--build")
    api = Client(URL, "you@example.org", password)
    (after,) = reports(api, bed)
    assert after["report"]["stages"] == before["report"]["stages"]
    sleep_one_night(api, unused, tmp_path)
