"""The compose file's platform on Mosquitto, and the embedded one, both over TLS."""

import asyncio
import json
import os
import queue
import re
import resource
import socket
import ssl
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from paho.mqtt.client import Client as MqttClient
from paho.mqtt.enums import CallbackAPIVersion
from sqlalchemy.orm import Session
from websockets.asyncio.client import connect

from benchmarks._faults.ward import EVENING, RATE_HZ, AssignedDevice, reports, simulated
from nightwave import wire
from nightwave.analysis import analyze
from nightwave.signal.recording import Recording
from nightwave_api.clinics.service import create_first_admin
from nightwave_api.devices.brokers.mosquitto import Mosquitto
from nightwave_cli.first_login import create_admin, login_line
from nightwave_cli.stack.stack import run_stack
from nightwave_cli.stack.supervisor import Supervisor
from nightwave_node.outbox import Outbox
from nightwave_node.replay import replay
from nightwave_node.uplink import Uplink
from nightwave_platform.runtime.mqtt import BrokerAddress, accepts, connected, loop_until
from nightwave_platform.settings import Settings, load_settings
from nightwave_platform.store import database
from tests.deploy.compose import LocalCompose
from tests.deploy.support import TlsClient, make_certificate
from tests.platform.support import WAIT_S, blocks_of, close_mqtt, steady
from tests.platform.waiting import wait_for

EMAIL = "admin@example.org"
SYSTEM_FILTERS = ["$SYS/#", "$CONTROL/#", "$MQTT/#", "$MQTT/msgs/#", "$JS/#", "_INBOX/#"]


@dataclass
class Site:
    api: TlsClient
    settings: Settings
    supervisor: Supervisor
    broker: str
    ca_file: Path
    logs: Path
    # Destroys what the broker has saved.
    wipe: object

    def bed(self):
        return AssignedDevice.new(self.api)


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    with LocalCompose(tmp_path_factory.mktemp("compose")).up() as running:
        yield running


@pytest.fixture(scope="module")
def on_mosquitto(compose):
    log, url = compose.folder / "logs" / "api.log", f"https://localhost:{compose.port('8000')}"
    banner = r"ready at https://localhost\n +Login: +(\S+) / (\S+)"
    login = wait_for("the first login", lambda: re.search(banner, log.read_text())).groups()
    assert TlsClient(url, *login, compose.certificate).get("/auth/me")["role"] == "admin"
    # Those who follow the first release's instructions name their own admin instead.
    password = compose.run("api", "nightwave", "admin", "create", EMAIL).strip()

    def wipe():
        (compose.folder / "broker" / "security.json").write_text('{"clients": [{"user')
        compose.run("mosquitto-setup")

    api = TlsClient(url, EMAIL, password, compose.certificate)
    settings, logs = load_settings(compose.environment("api")), compose.folder / "logs"
    return Site(api, settings, compose.supervisor, "mosquitto", compose.certificate, logs, wipe)


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embedded")
    certificate, key = make_certificate(folder / "tls")
    given = {"TLS_CERT_FILE": certificate, "TLS_KEY_FILE": key, "MQTT_CA_FILE": certificate}
    given |= {"PUBLIC_HOST": "localhost", "DATA_DIR": folder}
    env = {f"NIGHTWAVE_{name}": str(value) for name, value in given.items()}
    with run_stack(folder, env) as stack:
        with Session(stack.engine) as session, session.begin():
            admin = create_first_admin(session, EMAIL, "Clinic", "UTC")

        def wipe():
            # In one step, since the broker is still writing there.
            (folder / "broker" / "queues").rename(folder / "lost")
            (folder / "broker" / "users.conf").write_text(
                'authorization { users = [{user: "nobody", password: "knows this"}] }'
            )

        api = TlsClient(stack.url, EMAIL, admin.password, certificate)
        yield Site(
            api, stack.settings, stack.supervisor, "broker", certificate, folder / "logs", wipe
        )


@pytest.fixture(params=["on_mosquitto", "embedded"])
def site(request):
    return request.getfixturevalue(request.param)


class Peer:
    """A client with a device's login, which may try anything."""

    def __init__(self, site, device, *, client_id=None, will=None):
        self.device, self.inbox, self._answers = device, queue.Queue(), queue.Queue()
        self.client = MqttClient(
            CallbackAPIVersion.VERSION2, client_id or device.client_id, reconnect_on_failure=False
        )
        self.client.username_pw_set(device.username, device.password)
        self.client.tls_set(site.ca_file)
        if will:
            self.client.will_set(*will, qos=1)
        self.client.on_connect = lambda *args: self._answers.put(not args[3].is_failure)
        self.client.on_subscribe = lambda *args: self._answers.put(not args[3][0].is_failure)
        self.client.on_disconnect = lambda *_: self._answers.put(False)
        self.client.on_message = lambda *args: self.inbox.put(args[2])
        self.client.connect(device.host, device.port)
        self.client.loop_start()
        self.admitted = self._answers.get(timeout=WAIT_S)

    def subscribe(self, topic, qos=1):
        self.client.subscribe(topic, qos)
        return self._answers.get(timeout=WAIT_S)

    def deliver(self):
        """A block of its own, sent once. Returns what else it had received by the answer."""
        assert self.subscribe(self.device.ack_topic)
        (block,) = blocks_of(steady(1), EVENING)
        self.client.publish(self.device.data_topic, wire.encode(block), 1)
        others = []
        while True:
            message = self.inbox.get(timeout=WAIT_S)
            if message.topic == self.device.ack_topic and b"%d" % block.boot in message.payload:
                return others
            others.append((message.topic, message.payload))

    def close(self):
        close_mqtt(self.client)


@contextmanager
def overhearing(site):
    """Yields a function that gives the (topic, payload) pairs that the platform has got."""
    address = BrokerAddress.parse(site.settings.mqtt_url.get_secret_value())
    heard, confirmed = [], []
    with connected(address, site.ca_file) as client:
        client.on_message = lambda *args: heard.append((args[2].topic, args[2].payload))
        client.on_subscribe = lambda *_: confirmed.append(True)
        client.subscribe("nightwave/v1/#", 1)
        loop_until(client, lambda: confirmed, WAIT_S)

        def until(topic):
            loop_until(client, lambda: topic in dict(heard), WAIT_S)
            return heard

        yield until


def stream(site, bed, values, folder, **options):
    with (
        Outbox(folder / bed.patient_id) as outbox,
        Uplink(bed.credentials, outbox, ca_file=site.ca_file) as uplink,
    ):
        return replay(Recording(values, RATE_HZ), uplink, start=EVENING, **options)


async def live_epochs(site, bed, count):
    """With the asyncio client, because the threaded one hangs now and then on TLS 1.3."""
    trust, epochs = ssl.create_default_context(cafile=site.ca_file), []
    async with asyncio.timeout(WAIT_S), connect(site.api.live_url, ssl=trust, proxy=None) as live:
        hello = {"token": site.api.token, "patient_ids": [bed.patient_id], "after": 0}
        await live.send(json.dumps(hello))
        while len(epochs) < count:
            epochs += json.loads(await live.recv())["epochs"]
    return epochs


def test_a_night_goes_through_over_tls(site, tmp_path):
    bed, values = site.bed(), simulated(5, 3600)
    assert bed.credentials.tls
    assert stream(site, bed, values, tmp_path) == len(values)
    assert len(asyncio.run(live_epochs(site, bed, 120))) == 120
    expected = analyze(Recording(values, RATE_HZ, EVENING)).model_dump(mode="json")
    wait_for(
        "the report", lambda: [n and n["report"] for n in reports(site.api, bed)] == [expected]
    )


def test_the_public_port_takes_only_tls_and_only_with_a_login(site):
    device = site.bed().credentials
    with closing(Peer(site, device)) as honest:
        assert honest.admitted
    with closing(Peer(site, device.model_copy(update={"password": "wrong"}))) as guesser:
        assert not guesser.admitted
    with closing(Peer(site, device.model_copy(update={"username": None}))) as anonymous:
        assert not anonymous.admitted
    login = BrokerAddress(device.host, device.port, False, device.username, device.password)
    assert not accepts(login)


def test_a_device_reads_nothing_but_its_own_acknowledgements(site):
    own, other = site.bed().credentials, site.bed().credentials
    filters = [other.ack_topic, other.data_topic, other.status_topic, own.data_topic, "#", "+/#"]
    filters += ["nightwave/#", "nightwave/v1/+/+/ack", f"$share/all/{other.data_topic}"]
    filters += [f"nightwave/v1/+/{other.device_id}/+", "nightwave/>", "nightwave/v1/*/*/data"]
    with closing(Peer(site, own)) as nosy, closing(Peer(site, other)) as victim:
        granted = {
            topic
            for topic in filters + SYSTEM_FILTERS
            for qos in (0, 1)
            if nosy.subscribe(topic, qos)
        }
        assert nosy.client.is_connected()
        victim.client.publish(other.status_topic, '{"online": true}', 1)
        assert victim.deliver() == []
        # Provisioning makes the brokers' own topics speak.
        site.bed()
        assert (nosy.deliver(), granted) == ([], set())


def test_a_device_writes_to_nothing_but_its_own_topics(site):
    own, other = site.bed().credentials, site.bed().credentials
    evict = {"commands": [{"command": "deleteClient", "username": other.username}]}
    forged = json.dumps(evict | {"note": "forged"})
    topics = [other.data_topic, other.status_topic, other.ack_topic, own.ack_topic]
    topics += ["$CONTROL/dynamic-security/v1", "$JS/API/STREAM/DELETE/$MQTT_msgs", "$SYS/forged"]
    topics += [f"$MQTT/msgs/{other.data_topic}", other.data_topic.replace("/", ".")]
    with overhearing(site) as heard_until, closing(Peer(site, other)) as victim:
        assert victim.subscribe(other.ack_topic)
        with closing(Peer(site, own, will=(other.status_topic, forged))) as dying:
            if dying.admitted:
                dying.client.socket().shutdown(socket.SHUT_RDWR)
        with closing(Peer(site, own)) as forger:
            for topic in topics:
                for qos, retain in ((0, False), (1, False), (1, True), (2, False)):
                    forger.client.publish(topic, forged, qos, retain).wait_for_publish(WAIT_S)
            assert forger.deliver() == []
        assert victim.deliver() == []
        assert [topic for topic, data in heard_until(other.data_topic) if b"forged" in data] == []
    # Nor was any of it retained for the next subscriber.
    with overhearing(site) as heard_until, closing(Peer(site, other)) as victim:
        assert victim.deliver() == []
        assert [topic for topic, data in heard_until(other.data_topic) if b"forged" in data] == []


def test_a_device_cannot_displace_ingest_or_a_neighbour_by_any_name_it_can_know(site):
    own, other = site.bed().credentials, site.bed().credentials
    log = site.logs / "ingest.log"
    with closing(Peer(site, other)) as neighbour:
        neighbour.deliver()
        logged = log.read_text()
        for name in ("ingest", "nightwave", "nightwave-ingest", "nw-", other.device_id):
            Peer(site, own, client_id=name).close()
        assert neighbour.deliver() == []
    assert "broker" not in log.read_text().removeprefix(logged)


def test_on_mosquitto_even_a_stolen_client_id_displaces_nobody(on_mosquitto):
    own, other = on_mosquitto.bed().credentials, on_mosquitto.bed().credentials
    with closing(Peer(on_mosquitto, other)) as neighbour:
        with closing(Peer(on_mosquitto, own, client_id=other.client_id)) as thief:
            assert not thief.admitted
        assert neighbour.deliver() == []
    assert other.client_id not in (on_mosquitto.logs / "mosquitto.log").read_text()


def test_revoking_a_device_cuts_its_connection_and_no_other(site):
    revoked, kept = site.bed().credentials, site.bed().credentials
    with closing(Peer(site, revoked)) as leaving, closing(Peer(site, kept)) as staying:
        leaving.deliver()
        site.api.call("DELETE", f"/devices/{revoked.device_id}")
        wait_for("the cut", lambda: not leaving.client.is_connected())
        with closing(Peer(site, revoked)) as again:
            assert not again.admitted
        assert staying.deliver() == []


def test_a_packet_over_the_limit_costs_its_connection(site):
    with closing(Peer(site, site.bed().credentials)) as peer:
        peer.client.publish(peer.device.data_topic, bytes(2**20 + 1), 1)
        wait_for("the cut", lambda: not peer.client.is_connected())


def test_a_broker_that_lost_its_state_gets_the_devices_back(site, tmp_path):
    bed, values = site.bed(), steady(120)
    pid = site.supervisor.pid(site.broker)

    def lose_everything(samples_sent):
        if samples_sent > len(values) / 2 and site.supervisor.pid(site.broker) == pid:
            site.wipe()
            os.kill(pid, 9)
            wait_for("its end", lambda: site.supervisor.pid(site.broker) != pid)

    assert stream(site, bed, values, tmp_path, on_progress=lose_everything) == len(values)
    assert site.supervisor.pid(site.broker) != pid


def test_mosquitto_is_managed_over_tls_from_a_process_with_many_sockets(on_mosquitto, compose):
    kept = on_mosquitto.bed().credentials
    url = on_mosquitto.settings.mqtt_url.get_secret_value().replace("mqtt:", "mqtts:")
    url = f"{url.rpartition('@')[0]}@localhost:{kept.port}"
    env = compose.environment("api") | {"NIGHTWAVE_MQTT_URL": url}
    with pytest.raises(ConnectionError, match="certificate verify failed"):
        Mosquitto(load_settings(env)).admit_only([kept])

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    engine = database.connect(on_mosquitto.settings.database_url.get_secret_value())
    with ExitStack() as held:
        held.callback(engine.dispose)
        # The API's own turn must wait.
        database.lock_until_commit(held.enter_context(Session(engine)), database.Lock.BROKER)
        for _ in range(1030):
            held.enter_context(socket.socket())
        settings = load_settings(env | {"NIGHTWAVE_MQTT_CA_FILE": str(compose.certificate)})
        # As under another secret key.
        changed = kept.model_copy(update={"password": "other", "client_id": "other"})
        Mosquitto(settings).admit_only([changed])
        old = BrokerAddress(kept.host, kept.port, True, kept.username, kept.password)
        assert not accepts(old, compose.certificate)

    def is_back():
        with closing(Peer(on_mosquitto, kept)) as peer:
            return peer.admitted

    wait_for("the API to put its own list back", is_back)


def test_preparing_mosquitto_again_keeps_its_devices(on_mosquitto, compose):
    device = on_mosquitto.bed().credentials
    compose.run("mosquitto-setup")
    clients = json.loads((compose.folder / "broker" / "security.json").read_text())["clients"]
    names = [each["username"] for each in clients]
    assert (names.count("nightwave"), names.count(device.username)) == (1, 1)
    compose.run("migrate", "nightwave", "migrate", "--check")


def test_once_a_site_has_its_admin_no_other_is_made(on_mosquitto):
    engine = database.connect(on_mosquitto.settings.database_url.get_secret_value())
    assert "as before" in login_line(engine)
    with Session(engine) as session:
        assert create_admin(session, "other@example.org", "Other", "UTC") is None
    engine.dispose()
