import itertools
import random
from collections import Counter

import pytest
from paho.mqtt.publish import single

from nightwave import wire
from nightwave.errors import InputError
from nightwave_node import _window
from nightwave_node.credentials import read_credentials
from nightwave_node.outbox import Entry
from nightwave_node.uplink import CredentialsError, Uplink
from tests.node.broker import accept, block, wait_for


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(_window, "MIN_TIMEOUT_S", 0.05)
    monkeypatch.setattr(_window, "MAX_TIMEOUT_S", 0.2)
    monkeypatch.setattr("nightwave_node.uplink._MIN_RETRY_S", 0.01)
    monkeypatch.setattr("nightwave_node.uplink._POLL_S", 0.02)


@pytest.mark.slow
def test_without_the_platform_nothing_leaves_and_only_a_probe_is_resent(uplink, peer, caplog):
    peer.answer = lambda _: None
    uplink.outbox.put([block(seq) for seq in range(500)])
    wait_for(lambda: len(peer.copies) > 16 and "acknowledges none" in caplog.text)
    assert not uplink.drain(0)
    assert len(uplink.outbox) == 500
    assert {b.seq for b in peer.blocks} == {0, 1, 2, 3}
    peer.answer = accept
    assert uplink.drain(60)
    assert list(Counter(b.seq for b in peer.copies)) == list(range(500))


def test_lost_acknowledgements_only_cause_copies(uplink, peer):
    rng = random.Random(0)
    peer.answer = lambda b: accept(b) if rng.random() < 0.8 else None
    for seq in range(100):
        uplink.send(block(seq))
    assert uplink.drain(60)
    assert len(peer.blocks) == 100 < len(peer.copies)


@pytest.mark.slow
def test_a_killed_broker_loses_nothing(broker, peer, outbox):
    peer.answer = lambda b: accept(b) if b.seq < 100 else None
    outbox.put([block(seq) for seq in range(300)])
    with Uplink(broker.credentials(), outbox) as uplink:
        assert uplink.drain(60, leave=200)
        broker.kill()
        wait_for(lambda: not uplink.connected_s)
        uplink.send(block(300))
        peer.answer = accept
        broker.start()
        assert uplink.drain(60)
    assert [b.seq for b in peer.blocks] == list(range(301))


def test_a_reconnect_resends_without_waiting_for_the_timeout(broker, peer, outbox, monkeypatch):
    monkeypatch.setattr(_window, "MIN_TIMEOUT_S", 1e6)
    peer.answer = lambda _: None
    with Uplink(broker.credentials(), outbox) as uplink:
        uplink.send(block(0))
        wait_for(lambda: peer.copies)
        peer.answer = accept
        # The broker cuts a connection when its client id is used again.
        login = {"username": "device", "password": "secret"}
        client_id = broker.credentials().client_id
        single("other", hostname="127.0.0.1", port=broker.port, client_id=client_id, auth=login)
        assert uplink.drain(60)
    wait_for(lambda: len(peer.copies) == 2)


def test_a_refused_block_is_not_resent_and_nonsense_is_ignored(uplink, peer):
    wait_for(lambda: uplink.connected_s)
    for nonsense in (b"\xff", "[]", '{"v": 2}', wire.Ack(boot=2**80, seqs=[0]).model_dump_json()):
        peer.say(nonsense)
    refusal = wire.Refusal(seq=0, reason="too old")
    peer.answer = lambda b: accept(b) if b.seq else wire.Ack(boot=1, refused=[refusal])
    uplink.send(block(0))
    uplink.send(block(1))
    assert uplink.drain(60)
    assert uplink.outbox.refusals(1) == [refusal]


def test_health_is_repeated_and_ends_with_a_goodbye(broker, peer, outbox, monkeypatch):
    monkeypatch.setattr("nightwave_node.uplink._STATUS_EVERY_S", 0.05)
    outbox.put([block(0)], hold=True)
    with Uplink(broker.credentials(), outbox, health=lambda: {"frame_errors": 3}):
        wait_for(lambda: len(peer.statuses) >= 3)
    wait_for(lambda: not peer.statuses[-1].online)
    first = peer.statuses[0]
    assert (first.online, first.outbox_blocks, first.frame_errors) == (True, 1, 3)


def test_large_and_small_blocks_pass_over_tls(broker, peer, outbox, certificate):
    credentials = broker.credentials(tls=True, port=broker.tls_port)
    outbox.put([block(seq, 100_000 if seq % 20 == 0 else 50) for seq in range(200)])
    with Uplink(credentials, outbox, ca_file=certificate) as uplink:
        assert uplink.drain(60)
    assert len(peer.blocks) == 200


@pytest.mark.parametrize(
    ("certificate", "trusted", "password", "cause"),
    [
        ("IP:127.0.0.1", True, "wrong", "refused the credentials"),
        ("IP:127.0.0.1", False, "secret", "not trusted: self.signed"),
        ("DNS:other.invalid", True, "secret", "not trusted: IP address mismatch"),
    ],
    indirect=["certificate"],
)
@pytest.mark.slow
def test_a_rejection_is_an_error_and_keeps_the_blocks(
    broker, peer, outbox, certificate, trusted, password, cause
):
    credentials = broker.credentials(tls=True, port=broker.tls_port, password=password)
    ca_file = certificate if trusted else None
    with Uplink(credentials, outbox, ca_file=ca_file) as uplink:
        uplink.send(block(0))
        with pytest.raises(CredentialsError, match=cause):
            uplink.drain(60)
    assert (len(outbox), peer.copies) == (1, [])


@pytest.mark.parametrize(
    ("changes", "ca_file", "cause"),
    [
        ({"port": 70_000}, None, "port"),
        ({"host": "a..b"}, None, "host"),
        ({"data_topic": "a/#"}, None, "topic"),
        ({}, __file__, "TLS is off"),
        ({"tls": True}, __file__, "cannot read certificates"),
    ],
)
def test_unusable_settings_are_refused_before_connecting(broker, outbox, changes, ca_file, cause):
    with pytest.raises(InputError, match=cause):
        Uplink(broker.credentials(**changes), outbox, ca_file=ca_file)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_credentials_are_read_as_editors_save_them(broker, credentials_file, encoding):
    credentials_file.write_text(credentials_file.read_text() + "\r\n", encoding)
    assert read_credentials(credentials_file) == broker.credentials()


@pytest.mark.parametrize(
    "content", ["", "[]", '{"mqtt": null}', '{"password": "hunter2"}', "[" * 9999, " " * 99_999]
)
def test_a_bad_credentials_file_is_named_but_not_quoted(tmp_path, content):
    (tmp_path / "device.json").write_text(content)
    with pytest.raises(InputError, match=r"device\.json") as caught:
        read_credentials(tmp_path / "device.json")
    assert "hunter2" not in str(caught.value)


def test_resends_back_off_and_the_window_is_bounded(monkeypatch):
    monkeypatch.undo()
    window, resent_s = _window.Window(), [0]
    window.sent(Entry(1, 1, 0, b"x"), 0)
    for now_s in range(600):
        if window.expire(now_s):
            window.sent(Entry(1, 1, 0, b"x"), now_s)
            resent_s.append(now_s)
    waits_s = [later - earlier for earlier, later in itertools.pairwise(resent_s)]
    assert waits_s[0] <= 3
    assert 21 <= min(waits_s[4:]) < max(waits_s[4:]) <= 39
    for seq in range(1000):
        window.sent(Entry(seq + 1, 1, seq, b"x"), 600)
        window.answered(1, [seq], 600)
    assert window.room == (256, 2 * 1024 * 1024)
