"""The compose file in a fresh clone, without a Docker engine: each container is a local process.

Commands, environment, health checks, order and Mosquitto's configuration are the files' own.
Only host names, ports and paths are replaced. PostgreSQL is the embedded one, with the user,
password and database that the file gives to its image.
"""

import os
import pwd
import re
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager
from graphlib import TopologicalSorter
from pathlib import Path

import psycopg
import pytest
import yaml
from psycopg.sql import SQL, Identifier

from benchmarks._faults.mosquitto import PLUGIN_IN_IMAGE, find_plugin
from nightwave_cli.stack import postgres
from nightwave_cli.stack.state import State
from nightwave_cli.stack.supervisor import Child, Supervisor
from tests.deploy.support import PATH, ROOT, make_certificate, program, run

FILES = ("docker-compose.yml", "deploy/compose.tls.yml")
_PORTS = re.compile(r"(?<![\w.])(5432|6379|1883|8883|8000|9100)(?![\w.])")
_HOSTS = re.compile(r"(?<=[@/])(postgres|redis|mosquitto|api)(?=:)|0\.0\.0\.0")


def copy_files(folder):
    shutil.copytree(ROOT / "deploy", folder / "deploy")
    for name in ("docker-compose.yml", "Dockerfile"):
        shutil.copy(ROOT / name, folder)


def resolve(folder, files=FILES):
    """The services after Compose itself has merged the files and filled in the variables."""
    options = [f"--file={file}" for file in files]
    env = {"PATH": PATH, "PUBLIC_HOST": "localhost"}
    config = run("docker-compose", *options, "--profile=demo", "config", cwd=folder, env=env)
    return yaml.safe_load(config)["services"]


def image_environment():
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    pairs = " ".join(re.findall(r"^ENV (.*)", text, re.MULTILINE)).split()
    return dict(pair.split("=", 1) for pair in pairs)


class LocalCompose:
    def __init__(self, folder):
        self.folder, self._state = folder, State()
        copy_files(folder)
        self.certificate, _ = make_certificate(folder / "tls")
        self.services = {
            name: service for name, service in resolve(folder).items() if "profiles" not in service
        }
        self._adapt_mosquitto()

    def port(self, number, service=""):
        name = f"{number}{service if number == '9100' else ''}"
        return self._state.ports.get(name) or self._state.take_port(name, "127.0.0.1")

    def environment(self, name):
        service = self.services[name]
        given = (image_environment() if "build" in service else {}) | service.get("environment", {})
        own = {key: self._local(name, value) for key, value in given.items() if value}
        return own | {"PATH": PATH, "PYTHONPATH": os.environ.get("PYTHONPATH", "")}

    def run(self, name, *command):
        """As `docker compose run`."""
        command = self._command(name, command or self.services[name]["command"])
        return run(*command, env=self.environment(name))

    @contextmanager
    def up(self):
        (self.folder / "logs").mkdir()
        self.supervisor = Supervisor(self.folder / "logs", print)
        needs = {name: each.get("depends_on", {}) for name, each in self.services.items()}
        order = TopologicalSorter(needs)
        order.prepare()
        with ExitStack() as cleanup:
            try:
                while ready := order.get_ready():
                    children = [self._prepare(name, cleanup) for name in ready]
                    self.supervisor.start(*filter(None, children))
                    self.supervisor.await_ready()
                    order.done(*ready)
                yield self
            finally:
                self.supervisor.stop()

    def _prepare(self, name, cleanup):
        """The process to keep running, unless this has seen to it."""
        service = self.services[name]
        if "healthcheck" not in service:
            self.run(name)
            if name == "secrets-setup":
                for file in (self.folder / "secrets").glob("*_url"):
                    file.write_text(self._local(name, file.read_text()))
        elif name == "postgres":
            self._start_postgres(service, cleanup)
        else:
            command = self._command(name, service["command"])
            env, options = self.environment(name), {"cwd": self.folder}
            return Child(name, command, lambda: self._healthy(name), env, options=options)
        return None

    def _start_postgres(self, service, cleanup):
        given, port = service["environment"], self.port("5432")
        password = Path(self.environment("postgres")["POSTGRES_PASSWORD_FILE"]).read_text()
        server = postgres.server(self.folder / "postgres", port, password, cleanup)
        server.command.extend(service["command"][1:])
        self.supervisor.start(server)
        self.supervisor.await_ready("postgres")
        url = postgres.url(port, password)
        with psycopg.connect(url, user=given["POSTGRES_USER"], autocommit=True) as connection:
            connection.execute(SQL("CREATE DATABASE {}").format(Identifier(given["POSTGRES_DB"])))
        assert self._healthy("postgres")

    def _healthy(self, name):
        form, *test = self.services[name]["healthcheck"]["test"]
        assert form == "CMD"
        command = self._command(name, test)
        if subprocess.run(command, env=self.environment(name), capture_output=True).returncode:
            time.sleep(1 if "build" in self.services[name] else 0.1)
            return False
        return True

    def _command(self, name, words):
        first = postgres.programs() / words[0] if name == "postgres" else program(words[0])
        return [str(first), *(self._local(name, word) for word in words[1:])]

    def _local(self, name, text):
        """Paths last, so that nothing in the test's own folder name is taken for a port."""
        text = _PORTS.sub(lambda found: str(self.port(found[0], name)), text)
        text = _HOSTS.sub("127.0.0.1", text)
        for volume in self.services[name].get("volumes", ()):
            if ":" in volume:
                source, target, _ = volume.split(":")
                (self.folder / source).mkdir(exist_ok=True)
                place = str(self.folder / source)
                text = re.sub(rf"(?<![\w/.-]){target}(?![\w.-])", place, text)
        return text

    def _adapt_mosquitto(self):
        program("mosquitto")
        if (plugin := find_plugin()) is None:
            pytest.skip("needs Mosquitto's dynamic security plugin")
        for file in (self.folder / "deploy" / "mosquitto").rglob("*.conf"):
            text = self._local("mosquitto", file.read_text()).replace(PLUGIN_IN_IMAGE, str(plugin))
            text = re.sub(r"(?m)^listener \d+$", r"\g<0> 127.0.0.1", text)
            if file.name == "tls.conf":
                # As in its container, it is the user who owns its files.
                text += f"user {pwd.getpwuid(os.geteuid()).pw_name}\n"
            file.write_text(text)
