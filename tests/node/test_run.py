"""`nightwave node run` between a pseudo-terminal and a broker."""

import os
import re
import subprocess
import sysconfig
import threading
import time
import venv
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

from nightwave.errors import InputError
from nightwave.signal.frames import Kind
from nightwave_node._host import Host
from nightwave_node.run import run
from tests.node.broker import wait_for
from tests.node.radars import Cable, bha1, bha1_wave, bha2, bha2_wave, ti_wave

ROOT = Path(__file__).parents[2]
REQUIREMENTS = re.findall(r"^\w\S+", (ROOT / "node/requirements.txt").read_text(), re.MULTILINE)


@pytest.fixture
def node(broker, outbox, cable, monkeypatch):
    """Runs the node in a thread, with short blocks."""
    monkeypatch.setattr("nightwave_node._recorder.BLOCK_S", 1)
    monkeypatch.setattr("nightwave_node._recorder._PIECE_S", 1)
    monkeypatch.setattr("nightwave_node._recorder._LATE_S", 0.3)
    monkeypatch.setattr("nightwave_node._sensor._REOPEN_S", 0.1)

    @contextmanager
    def running(radar, trust_clock=True, **options):
        stop = threading.Event()
        arguments = (radar, str(cable.path), broker.credentials(), outbox, stop)
        options["trust_clock"] = trust_clock
        thread = threading.Thread(target=run, args=arguments, kwargs=options)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    return running


def feed(cable, data, until):
    """The radar repeats `data`, unevenly, until the condition holds."""
    rng = np.random.default_rng(0)

    def step():
        cable.write(data)
        time.sleep(rng.uniform(0.01, 0.08))
        return until()

    wait_for(step)


def flags(peer):
    return [flag for b in peer.blocks if b.kind is Kind.PRESENCE for flag in b.values.tolist()]


def count(peer, value):
    return np.isclose(peer.values, value, equal_nan=True).sum()


@pytest.mark.slow
def test_mr60bha2_through_noise_unplugging_and_an_empty_bed(node, cable, peer):
    with node("mr60bha2"):
        feed(cable, bha2_wave(1) + b"\x01\x99noise", lambda: count(peer, 1) > 3)
        cable.unplug()
        wait_for(lambda: peer.statuses[-1].sensor_connected is False)
        assert peer.statuses[-1].frame_errors > 0
        cable.plug()
        feed(cable, bha2_wave(2), lambda: count(peer, 2) > 3 and peer.statuses[-1].sensor_connected)
        feed(cable, bha2(0x0F09, b"\0\0"), lambda: len(flags(peer)) > 2)
        assert peer.statuses[-1].sensor_connected
    assert set(flags(peer)) == {0}
    wave = np.concatenate([b.values for b in peer.blocks if b.kind is Kind.DISPLACEMENT])
    assert 1 <= np.nanmin(wave) < np.nanmax(wave) <= 2
    assert sorted(block.seq for block in peer.blocks) == list(range(len(peer.blocks)))
    assert abs(peer.blocks[-1].end_us / 1e6 - time.time()) < 60


@pytest.mark.slow
def test_mr60bha1_is_switched_on_and_waits_for_the_clock(node, cable, peer, outbox, monkeypatch):
    monkeypatch.setattr(Host, "is_unsynchronised", lambda _: True)
    with node("mr60bha1", trust_clock=False):
        heard = bytearray()
        wanted = bha1(0x84, 0x0F, b"\0") + bha1(0x81, 0x0C, b"\x01") + bha1(0x80, 0x81, b"\x0f")
        wait_for(lambda: heard.extend(cable.read()) or heard.startswith(wanted))
        feed(cable, bha1_wave(9, 9, 9, 9, 9), lambda: len(outbox) > 1 and peer.statuses)
        assert (peer.copies, peer.statuses[-1].clock_s) == ([], None)
        monkeypatch.setattr(Host, "is_unsynchronised", lambda _: False)
        wait_for(lambda: count(peer, 9) > 3 and peer.statuses[-1].clock_s)


@pytest.mark.slow
def test_a_network_without_a_time_service_is_not_waited_on_for_ever(node, cable, peer, monkeypatch):
    monkeypatch.setattr(Host, "is_unsynchronised", lambda _: True)
    monkeypatch.setattr("nightwave_node.run._TIME_SERVICE_WAIT_S", 0.2)
    with node("ld6002", trust_clock=False):
        feed(cable, bha2_wave(1), lambda: count(peer, 1) > 3)


@pytest.mark.slow
def test_iwr6843_is_started_from_its_profile(node, cable, peer, tmp_path):
    profile = tmp_path / "vital signs.cfg"
    profile.write_text("% 20 Hz\r\nflushCfg\r\n#\r\nlowPower 0  1 \r\nsensorStart", "utf-8-sig")
    config = Cable(tmp_path / "config")
    with node("iwr6843", config_port=str(config.path), profile=profile):
        for command in (b"flushCfg\n", b"lowPower 0 1\n", b"sensorStart\n"):
            assert wait_for(config.read) == command
            config.write(command + b"Done\nmmwDemo:/>")
        feed(cable, ti_wave(4) + ti_wave(77)[:100], lambda: count(peer, 4) > 3)
    config.unplug()
    assert np.nanmax(peer.values) == 4


@pytest.mark.slow
def test_a_radar_that_sends_no_wave_is_reported(node, cable, peer, monkeypatch, caplog):
    monkeypatch.setattr("nightwave_node._sensor._SILENCE_S", 0.2)
    with node("mr60bha1"):
        feed(cable, bha2_wave(1), lambda: False in [s.sensor_connected for s in peer.statuses])
    assert "check its model and baud rate" in caplog.text
    assert peer.copies == []


@pytest.mark.parametrize(
    ("radar", "options", "cause"),
    [
        ("x4m200", {}, "choose one of mr60bha2"),
        ("iwr6843", {"config_port": "port"}, "go together"),
        ("iwr6843", {"config_port": "port", "profile": ROOT / "LICENSE"}, "no sensorStart"),
    ],
)
def test_wrong_options_are_named(broker, outbox, radar, options, cause):
    with pytest.raises(InputError, match=cause):
        run(radar, "port", broker.credentials(), outbox, threading.Event(), **options)


def test_the_requirements_are_pinned_as_in_the_project():
    assert REQUIREMENTS
    assert set(REQUIREMENTS) <= set((ROOT / "constraints.txt").read_text().split())


@pytest.fixture
def small_install(tmp_path):
    """The command in a new venv that has Nightwave, the node's requirements and nothing else."""
    folder = tmp_path / "venv"
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    names, wanted = {"nightwave"}, list(REQUIREMENTS)
    while wanted:
        needed = Requirement(wanted.pop())
        if not needed.marker or needed.marker.evaluate({"extra": ""}):
            names.add(needed.name)
            wanted += distribution(needed.name).requires or []
    for installed in map(distribution, names):
        for top in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(installed.locate_file(top))
    python = [folder / "bin/python", "-I"]
    assert subprocess.run([*python, "-c", "import torch"], capture_output=True).returncode
    return [*python, "-m", "nightwave_cli"]


@pytest.mark.slow
def test_the_unit_s_command_runs_without_torch_and_survives_a_kill(
    small_install, cable, peer, credentials_file, tmp_path
):
    check = f"node check --radar mr60bha2 --port {tmp_path}/serial0"
    checked = subprocess.run([*small_install, *check.split()], capture_output=True, text=True)
    assert (checked.returncode, "raspi-config" in checked.stdout) == (1, True), checked.stderr
    unit = (ROOT / "node/nightwave-node.service").read_text()
    line = re.search(r"^ExecStart=\S+/nightwave (.*)", unit, re.MULTILINE)[1]
    line = line.replace("${CREDENTIALS_DIRECTORY}", str(credentials_file.parent))
    line = line.replace("$OPTIONS", f"--radar mr60bha2 --port {cable.path} --trust-clock")

    @contextmanager
    def started():
        env = os.environ | {"NIGHTWAVE_DATA_DIR": str(tmp_path)}
        with subprocess.Popen([*small_install, *line.split()], env=env) as process:
            try:
                yield process
            finally:
                process.kill()

    accept, peer.answer = peer.answer, lambda _: None
    with started():
        feed(cable, bha2_wave(1), lambda: peer.copies)
    # The broker sends the will.
    wait_for(lambda: not peer.statuses[-1].online)
    unanswered, peer.answer = peer.copies[0], accept
    peer.copies.clear()

    with started() as process:
        feed(cable, bha2_wave(2), lambda: peer.statuses[-1].sensor_connected and peer.copies)
        frames = iter(range(10, -1, -1))
        feed(cable, bha2_wave(2), lambda: not next(frames))
        process.terminate()
        assert process.wait() == 0
    np.testing.assert_array_equal(peer.blocks[0].values, unanswered.values)
    # Stopping sends the block that was still being filled.
    wait_for(lambda: count(peer, 2))
