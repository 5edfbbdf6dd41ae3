import subprocess

import pytest

from nightwave_node.outbox import Outbox
from nightwave_node.uplink import Uplink
from tests.node.broker import Broker, Peer, program
from tests.node.radars import Cable


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "radar")
    yield cable
    cable.unplug()


@pytest.fixture
def certificate(tmp_path, request):
    """Self-signed, for 127.0.0.1 unless a test asks for another name; its key lies beside it."""
    path = tmp_path / "broker.pem"
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    names = ["-addext", "subjectAltName=" + getattr(request, "param", "IP:127.0.0.1")]
    files = ["-out", path, "-keyout", path.with_suffix(".key")]
    subprocess.run(
        [program("openssl"), *command.split(), *names, *files], check=True, capture_output=True
    )
    return path


@pytest.fixture
def broker(tmp_path, certificate):
    broker = Broker(tmp_path, certificate)
    yield broker
    broker.kill()


@pytest.fixture
def peer(broker):
    peer = Peer(broker)
    yield peer
    peer.close()


@pytest.fixture
def outbox(tmp_path):
    with Outbox(tmp_path / "outbox.sqlite") as outbox:
        yield outbox


@pytest.fixture
def uplink(broker, peer, outbox):
    with Uplink(broker.credentials(), outbox) as uplink:
        yield uplink


@pytest.fixture
def credentials_file(broker, tmp_path):
    path = tmp_path / "device.json"
    path.write_text(f'{{"id": "d1", "mqtt": {broker.credentials().model_dump_json()}}}')
    return path
