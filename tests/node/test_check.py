"""`nightwave node check`, and what the node says of a radar that it cannot read."""

import errno
import json
import os
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import typer
from serial import Serial
from typer.testing import CliRunner

from nightwave_cli.commands.node import register
from nightwave_node._diagnosis import why_closed, why_silent
from nightwave_node._drivers import DRIVERS
from nightwave_node._sensor import Sensor
from nightwave_node.check import draw, judge
from tests.node.broker import wait_for
from tests.node.radars import bha1, bha1_wave, bha2, bha2_wave, ti

REAL_TIME_MODE = bytes.fromhex("53 59 84 0F 00 01 00 40 54 43")
TIMES_S = np.arange(600) / 20
CHEST = np.sin(2 * np.pi * TIMES_S / 4) + 0.25 * np.sin(4 * np.pi * TIMES_S / 4)


def check(port, *options, radar="mr60bha2"):
    app = typer.Typer()
    register(app)
    command = ["node", "check", "--radar", radar, "--port", str(port), *options]
    return CliRunner().invoke(app, command, catch_exceptions=False)


@contextmanager
def sending(cable, frame_at):
    stop = threading.Event()

    def send():
        while not stop.wait(0.05):
            cable.write(frame_at(time.monotonic()))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def judged(values, keep=slice(None)):
    arrivals = [(at_s, [value]) for at_s, value in zip(TIMES_S[keep], values[keep], strict=True)]
    return judge(arrivals, 0.06, arrivals[-1][0])


def test_mr60bha1_is_put_in_real_time_mode_at_first_when_silent_and_on_a_new_port(
    cable, monkeypatch
):
    monkeypatch.setattr("nightwave_node._sensor._GREET_AGAIN_S", 0.1)
    monkeypatch.setattr("nightwave_node._sensor._REOPEN_S", 0.05)
    monkeypatch.setattr("nightwave_node._sensor._SILENCE_S", 1000)

    def is_set():
        return REAL_TIME_MODE in cable.read()

    with Sensor(DRIVERS["mr60bha1"], str(cable.path), time.monotonic) as sensor:
        wait_for(is_set)
        cable.write(bha1_wave(1, 2, 3, 4, 5))
        wait_for(sensor.take)
        cable.read()
        wait_for(is_set)
        monkeypatch.setattr("nightwave_node._sensor._GREET_AGAIN_S", 1000)
        cable.unplug()
        cable.plug()
        wait_for(is_set)


@pytest.mark.slow
def test_the_wave_of_a_radar_is_drawn_and_found_good(cable, monkeypatch):
    # The rhythm of a whole window is tested below, without the wait.
    monkeypatch.setattr("nightwave_node.check._LEAST_FOR_RHYTHM_S", 0)
    monkeypatch.setattr("nightwave_node.check._breaths_per_min", lambda _: 15.0)
    pulse = bha2(0x0A15, np.float32(61).tobytes())
    with sending(cable, lambda now_s: bha2_wave(np.sin(3 * now_s)) + pulse):
        result = check(cable.path, "--seconds", "4")
    wave, figures, verdict = result.stdout.splitlines()
    assert {"▁", "█"} <= set(wave)
    assert figures.startswith("breathing 15/min, heart 61/min")
    assert (verdict, result.exit_code) == ("The wave is good.", 0)


@pytest.mark.slow
def test_the_kit_s_own_firmware_is_recognised(cable):
    with sending(cable, lambda _: b"\x1b[0;36m[D][sensor:094]: 'Heart rate': 61.0\r\n"):
        result = check(cable.path, "--seconds", "2", "--json")
    findings = json.loads(result.stdout)
    assert (findings["ok"], result.exit_code) == (False, 1)
    assert "sends text" in findings["problems"][0]
    assert "ESP32" in findings["problems"][0]


def test_a_port_that_does_not_open_is_explained_at_once(cable, tmp_path):
    (tmp_path / "file").touch()
    with Serial(str(cable.path), exclusive=True):
        for name, cause in [
            ("serial0", "do_serial_hw 0"),
            ("ttyUSB9", "there is no"),
            ("file", "does not work as a serial port"),
            (cable.path.name, "systemctl stop"),
        ]:
            result = check(tmp_path / name, "--seconds", "86400")
            assert (cause in result.stdout, result.exit_code) == (True, 1), result.output


def test_a_raspberry_pi_s_console_and_debug_connector_are_named(tmp_path, monkeypatch):
    consoles, port = tmp_path / "active", tmp_path / "serial0"
    monkeypatch.setattr("nightwave_node._diagnosis._ACTIVE_CONSOLES", consoles)
    port.symlink_to("ttyS0")
    denied = OSError(errno.EACCES, os.strerror(errno.EACCES))
    consoles.write_text("tty1\n")
    assert "dialout" in why_closed(str(port), denied)
    consoles.write_text("ttyS0 tty1\n")
    assert "login console" in why_closed(str(port), denied)
    assert "login console" in why_silent(str(port), DRIVERS["mr60bha2"], b"")
    port.unlink()
    port.symlink_to("ttyAMA10")
    assert "/dev/ttyAMA0" in why_silent(str(port), DRIVERS["mr60bha2"], b"")


@pytest.mark.parametrize(
    ("radar", "heard", "cause"),
    [
        ("mr60bha1", b"", "nothing arrives"),
        ("mr60bha1", bha1(0x80, 0x81, b"\x01") * 3, "real-time mode"),
        ("mr60bha2", bha1_wave(1, 2, 3, 4, 5) * 3, "--radar mr60bha1"),
        ("mr60bha2", np.random.default_rng(0).bytes(4096), "baud rate"),
        ("iwr6843", b"mmwDemo:/>\r\n", "data port"),
        ("iwr6843", ti((1040, bytes(136))) * 3, "tracks people"),
    ],
    ids=["nothing", "sleep mode", "other model", "noise", "command port", "other firmware"],
)
def test_the_bytes_say_why_there_is_no_wave(radar, heard, cause, tmp_path):
    assert cause in why_silent(str(tmp_path / "radar"), DRIVERS[radar], heard)


def test_breathing_is_found_through_drift_and_noise():
    findings = judged(CHEST + 0.3 * TIMES_S + np.random.default_rng(0).normal(0, 0.1, 600))
    assert findings.problems == []
    assert findings.breaths_per_min == pytest.approx(15, abs=0.5)
    assert findings.samples_per_s == pytest.approx(20, abs=0.1)


def test_noise_and_drift_do_not_pass_for_breathing():
    for noise in np.random.default_rng(0).normal(size=(25, 600)):
        for wave in (noise, noise.cumsum()):
            assert "no steady breathing" in judged(wave).problems[0]


@pytest.mark.parametrize(
    ("values", "keep", "cause"),
    [
        (np.full(600, 3.0), slice(None), "flat"),
        (np.full(600, np.nan), slice(None), "nobody"),
        (CHEST, TIMES_S % 4 < 2, "is missing"),
        (CHEST, slice(100), "too short"),
        (CHEST, slice(1), "too little"),
        (np.sin(2 * np.pi * 1.1 * TIMES_S), slice(None), "no steady breathing"),
    ],
)
def test_a_wave_that_is_unfit_is_named(values, keep, cause):
    findings = judged(values, keep)
    assert cause in findings.problems[0]
    assert findings.breaths_per_min is None


def test_the_drawing_keeps_the_latest_of_the_wave_and_shows_its_holes():
    wave = np.array([99, 0, 7, np.nan, 3], np.float32).repeat(2)
    assert draw(wave, 4) == "▁█·▄"
