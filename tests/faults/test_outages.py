"""Servers that stop working without stopping, on the shared stack."""

import resource
from contextlib import ExitStack, suppress

import psutil
import psycopg
import pytest

from nightwave_cli.services import Service
from nightwave_cli.stack.stack import answers
from nightwave_platform.runtime.mqtt import BrokerAddress, connected, loop_until
from tests.platform.support import EVENING, blocks_of, steady
from tests.platform.waiting import wait_for

pytestmark = pytest.mark.whole_stack


def await_alive_but_unready(stack):
    ports = [stack.state.ports[f"{name}-ops"] for name in Service]
    # Well within the two minutes after which a stuck service would fail both probes.
    wait_for("unreadiness", lambda: not any(answers(port, "/readyz") for port in ports), 60)
    wait_for("signs of life", lambda: all(answers(port, "/healthz") for port in ports))


def test_while_the_database_refuses_connections_services_are_alive_but_not_ready(stack):
    url = stack.settings.database_url.get_secret_value()
    with psycopg.connect(url, dbname="template1", autocommit=True) as admin:
        admin.execute("ALTER DATABASE postgres ALLOW_CONNECTIONS false")
        try:
            admin.execute(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'postgres'"
            )
            await_alive_but_unready(stack)
        finally:
            admin.execute("ALTER DATABASE postgres ALLOW_CONNECTIONS true")
    stack.supervisor.await_ready()


def test_while_the_database_is_paused_services_are_alive_but_not_ready(stack):
    pids = [stack.supervisor.pid(name) for name in Service]
    with stack.supervisor.suspended("postgres"), ExitStack() as paused:
        for backend in psutil.Process(stack.supervisor.pid("postgres")).children():
            with suppress(psutil.NoSuchProcess):
                backend.suspend()
                paused.callback(backend.resume)
        await_alive_but_unready(stack)
    stack.supervisor.await_ready()
    assert [stack.supervisor.pid(name) for name in Service] == pids


def test_a_broker_whose_store_broke_on_a_full_disk_is_replaced(clinic, stack):
    broker = psutil.Process(stack.supervisor.pid("broker"))
    limits = broker.rlimit(resource.RLIMIT_FSIZE)
    with connected(BrokerAddress.parse(stack.settings.mqtt_url.get_secret_value())) as client:
        # No file of its can grow, as on a full disk.
        broker.rlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        with suppress(ConnectionError):
            client.subscribe("nightwave/filling", 1)
            loop_until(client, client.publish("nightwave/filling", b"x", 1).is_published, 2)
    broker.rlimit(resource.RLIMIT_FSIZE, limits)
    wait_for("a new broker", lambda: stack.supervisor.pid("broker") not in (None, broker.pid))
    stack.supervisor.await_ready()
    clinic.device(clinic.patient()).send(blocks_of(steady(1), EVENING))
