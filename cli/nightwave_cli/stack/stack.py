"""The whole platform on one data folder."""

import os
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from sqlalchemy import Engine
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from nightwave.errors import NightwaveError
from nightwave.paths import data_dir
from nightwave_cli.services import Service
from nightwave_cli.stack import postgres
from nightwave_cli.stack.state import State, claim_folder, private_folder
from nightwave_cli.stack.supervisor import Child, Supervisor
from nightwave_platform.settings import Settings, load_settings
from nightwave_platform.store.database import connect

_LOOPBACK = "127.0.0.1"
_EVERYWHERE = {"0.0.0.0": _LOOPBACK, "::": "::1"}
_USUAL_PORTS = {"api": 8000, "mqtt": 1883}
_PATHS = ("NIGHTWAVE_TLS_CERT_FILE", "NIGHTWAVE_TLS_KEY_FILE")


def _quiet(_: str) -> None:
    pass


@dataclass(frozen=True)
class Stack:
    """A running platform."""

    settings: Settings
    # The NIGHTWAVE_ variables that its services run with.
    env: Mapping[str, str] = field(repr=False)
    url: str
    engine: Engine
    supervisor: Supervisor
    state: State = field(repr=False)


@contextmanager
def run_stack(
    folder: Path,
    env: Mapping[str, str],
    *,
    usual_ports: bool = False,
    say: Callable[[str], object] = _quiet,
) -> Iterator[Stack]:
    """Start the servers and services, and wait until all are ready.

    A URL among the settings in `env` replaces that embedded server.
    """
    folder = folder.resolve()
    own = {name: value for name, value in env.items() if name.startswith("NIGHTWAVE_") and value}
    host = own.setdefault("NIGHTWAVE_HOST", _LOOPBACK)
    with _supervised(folder, say) as (supervisor, state, cleanup):

        def public_port(name: str, fixed: str | None) -> int:
            before = state.ports.get(name)
            usual = _USUAL_PORTS[name] if usual_ports else None
            port = state.take_port(name, host, fixed=int(fixed or 0), usual=usual)
            if before not in (None, port):
                say(f"The {name} port has changed from {before} to {port}.")
            return port

        if "NIGHTWAVE_DATABASE_URL" not in own:
            own["NIGHTWAVE_DATABASE_URL"] = _start_postgres(folder, supervisor, state, cleanup)
        # Slow imports, made while PostgreSQL starts. `run_database` needs none of them.
        from nightwave_api.devices.brokers.embedded import EmbeddedBroker
        from nightwave_api.devices.credentials import active_credentials
        from nightwave_cli.stack import servers
        from nightwave_migrations import migrate

        if "NIGHTWAVE_REDIS_URL" not in own:
            port = state.take_port("redis", _LOOPBACK)
            supervisor.start(servers.valkey(folder / "redis", port, state.redis_password))
            own["NIGHTWAVE_REDIS_URL"] = servers.valkey_url(port, state.redis_password)
        secure = "s" if "NIGHTWAVE_TLS_CERT_FILE" in own else ""
        name = own.get("NIGHTWAVE_PUBLIC_HOST") or (
            socket.gethostname() if host in _EVERYWHERE else host
        )
        if "NIGHTWAVE_MQTT_URL" not in own:
            port = public_port("mqtt", own.get("NIGHTWAVE_MQTT_PORT"))
            # The certificate is for the public name.
            near = name if secure else reachable_host(host)
            login = f"nightwave:{state.mqtt_password}"
            own["NIGHTWAVE_MQTT_URL"] = f"mqtt{secure}://{login}@{netloc(near, port)}"
            own.setdefault("NIGHTWAVE_MQTT_PUBLIC_URL", f"mqtt{secure}://{netloc(name, port)}")
            own["NIGHTWAVE_EMBEDDED_BROKER_DIR"] = str(private_folder(folder / "broker"))
        own["NIGHTWAVE_PORT"] = str(public_port("api", own.get("NIGHTWAVE_PORT")))
        own.setdefault("NIGHTWAVE_SECRET_KEY", state.secret_key)
        own.setdefault("NIGHTWAVE_DATA_DIR", str(data_dir().resolve()))
        for file in _PATHS:
            # The servers run in folders of their own.
            if file in own:
                own[file] = str(Path(own[file]).absolute())
        settings = load_settings(own)
        servers.check_certificate(settings)

        supervisor.await_ready()
        engine = connect(settings.database_url.get_secret_value())
        cleanup.callback(engine.dispose)
        try:
            migrate(engine)
        except OperationalError as error:
            raise NightwaveError(f"the database is out of reach: {error.orig}") from error
        if settings.embedded_broker_dir is not None:
            with Session(engine) as session:
                devices = active_credentials(session, settings)
            EmbeddedBroker(settings, settings.embedded_broker_dir).write_users(devices)
            native_port = state.take_port("nats", _LOOPBACK)
            supervisor.start(servers.broker(settings.embedded_broker_dir, settings, native_port))
            supervisor.await_ready()
        services = [
            replace(
                service(each, own, state.take_port(f"{each}-ops", _LOOPBACK)),
                waiting_for=partial(servers.missing_server, settings, each),
            )
            for each in Service
        ]
        supervisor.start(*services)
        state.save(folder)
        supervisor.await_ready()
        url = settings.public_url or f"http{secure}://{netloc(name, settings.port)}"
        yield Stack(settings, own, url, engine, supervisor, state)


@contextmanager
def run_database(folder: Path) -> Iterator[str]:
    """Start the folder's PostgreSQL alone; yields its URL."""
    folder = folder.resolve()
    with _supervised(folder, _quiet) as (supervisor, state, cleanup):
        url = _start_postgres(folder, supervisor, state, cleanup)
        supervisor.await_ready()
        yield url


def service(kind: str, env: Mapping[str, str], ops_port: int, name: str | None = None) -> Child:
    """`nightwave serve KIND` as a child process, with the settings in `env` and no others."""
    inherited = {
        key: value for key, value in os.environ.items() if not key.startswith("NIGHTWAVE_")
    }
    return Child(
        name or kind,
        # -P: a stray file in the current folder must not stand in for a module.
        [sys.executable, "-P", "-m", "nightwave_cli", "serve", kind],
        lambda: answers(ops_port, "/readyz"),
        # Each service is one thread of work; idle pools of threads would only spin.
        {"OMP_NUM_THREADS": "1", **inherited, **env, "NIGHTWAVE_OPS_PORT": str(ops_port)},
    )


def answers(ops_port: int, path: str) -> bool:
    """Whether a probe on a service's operations port gives 200."""
    connection = HTTPConnection(_LOOPBACK, ops_port, timeout=2)
    try:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


@contextmanager
def _supervised(
    folder: Path, say: Callable[[str], object]
) -> Iterator[tuple[Supervisor, State, ExitStack]]:
    with claim_folder(folder), ExitStack() as cleanup:
        state = State.load(folder)
        state.save(folder)
        supervisor = Supervisor(private_folder(folder / "logs"), say)
        try:
            yield supervisor, state, cleanup
        finally:
            supervisor.stop()


def _start_postgres(folder: Path, supervisor: Supervisor, state: State, cleanup: ExitStack) -> str:
    port = state.take_port("postgres", _LOOPBACK)
    state.save(folder)
    supervisor.start(postgres.server(folder / "postgres", port, state.database_password, cleanup))
    return postgres.url(port, state.database_password)


def reachable_host(host: str) -> str:
    """Where this machine reaches a server of its own that listens on `host`."""
    return _EVERYWHERE.get(host, host)


def netloc(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
