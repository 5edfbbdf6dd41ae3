import json
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nightwave import wire
from nightwave.errors import InputError, NightwaveError
from nightwave.signal.frames import Frames, Kind
from nightwave.signal.recording import Recording, Sensor
from nightwave_node.outbox import Outbox
from nightwave_node.replay import replay
from nightwave_node.uplink import Uplink
from tests.node.broker import accept, wait_for

START = datetime(2025, 3, 1, 22, tzinfo=UTC)
START_US = int(START.timestamp()) * 10**6


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def test_every_sample_arrives_exactly_and_dated_by_its_index(uplink, peer):
    values = noise(30_001)
    values[100:900] = np.nan
    seen = []
    source = Recording(values, 15.6, sensor=Sensor.AIRFLOW)
    assert replay(source, uplink, start=START, on_progress=seen.append) == seen[-1] == 30_001
    np.testing.assert_array_equal(peer.values, values)
    blocks = peer.blocks
    assert [b.seq for b in blocks] == list(range(len(blocks)))
    assert [b.start_us - START_US for b in blocks] == [b.seq * 5_000_000 for b in blocks]
    assert [b.last for b in blocks] == [False] * (len(blocks) - 1) + [True]
    assert {b.kind for b in blocks} == {Kind.AIRFLOW}
    assert len(uplink.outbox) == 0


def test_large_frames_are_cut_to_fit_a_message(uplink, peer):
    values = noise(150, 4, 1024)
    assert replay(Frames(Kind.FMCW, values, 30), uplink, start=START, last=False) == 150
    np.testing.assert_array_equal(peer.values, values)
    assert len(peer.blocks) > 1
    assert not any(block.last for block in peer.blocks)


@pytest.mark.parametrize("speed", [None, 1e6])
def test_a_small_outbox_drops_nothing(broker, peer, tmp_path, speed):
    with Outbox(tmp_path / "o", 1000) as outbox, Uplink(broker.credentials(), outbox) as uplink:
        replay(Recording(noise(1000), 2), uplink, start=START, speed=speed)
        assert outbox.dropped == 0
    np.testing.assert_array_equal(peer.values, noise(1000))


def test_a_fast_replay_ends_now(uplink, peer):
    before_s = time.time()
    replay(Recording(noise(600), 1), uplink)
    assert before_s - 1 <= peer.blocks[-1].end_us / 1e6 <= time.time()


@pytest.mark.slow
def test_a_paced_replay_begins_now_and_is_never_early(uplink, peer):
    before_s = time.time()
    replay(Recording(noise(50), 1), uplink, speed=100)
    assert time.time() - before_s >= 0.5
    assert before_s - 1 <= peer.blocks[0].start_us / 1e6 <= time.time()


def test_a_stopped_replay_resumes_with_its_first_start(uplink, peer):
    source, stop = Recording(noise(2000), 1), threading.Event()
    assert replay(source, uplink, start=START, stop=stop, on_progress=lambda _: stop.set()) < 2000
    assert replay(source, uplink, start=START + timedelta(days=1), block_s=7) == 2000
    np.testing.assert_array_equal(peer.values, source.values)
    assert peer.blocks[-1].end_us == START_US + 2000 * 10**6


def test_a_finished_replay_is_sent_again_only_with_another_start(uplink, peer):
    source = Recording(noise(100), 1)
    for start in (START, START, None):
        assert replay(source, uplink, start=start) == len(peer.values) == 100
    replay(source, uplink, start=START + timedelta(days=1))
    assert len(peer.values) == 200


def test_a_refused_block_fails_the_replay_after_the_rest_is_sent(uplink, peer):
    refusal = [wire.Refusal(seq=3, reason="no good")]
    peer.answer = lambda b: wire.Ack(boot=b.boot, refused=refusal) if b.seq == 3 else accept(b)
    with pytest.raises(NightwaveError, match="no good"):
        replay(Recording(noise(100), 1), uplink, start=START)
    assert len(peer.values) == 100


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (Recording(noise(0), 1), {}, "no samples"),
        (Recording(noise(9), 1), {"speed": 0}, "speed"),
        (Recording(noise(9), 1), {"speed": float("nan")}, "speed"),
        (Recording(noise(9), 1), {"block_s": 301}, "at most 300"),
        (Recording(noise(9), 1), {"start": START.replace(year=1999)}, "before 2000"),
        (Recording(noise(9), 1), {"start": START.replace(year=2150)}, "a day ahead"),
        (Recording(noise(100_000), 1), {"speed": 1000}, "a day ahead"),
        (Frames(Kind.FMCW, noise(1, 4, 40_000), 1), {}, "one frame"),
    ],
)
def test_what_cannot_be_sent_is_refused_at_once(uplink, source, options, cause):
    with pytest.raises(InputError, match=cause):
        replay(source, uplink, **options)
    assert len(uplink.outbox) == 0


@pytest.fixture
def night(tmp_path):
    path = tmp_path / "night.csv"
    path.write_text("time_s,chest\n" + "".join(f"{i / 2},{i}\n" for i in range(6000)))
    return path


@pytest.mark.slow
def test_the_command_resumes_after_each_kill(peer, credentials_file, night, tmp_path, run_cli):
    command = ["node", "replay", night, "--credentials", credentials_file]
    command += ["--outbox", tmp_path / "replay.sqlite", "--json"]
    for seq in (150, 400):
        # The blocks from `seq` on are stored, but their acknowledgements are lost.
        peer.answer = lambda block, seq=seq: accept(block) if block.seq < seq else None
        with subprocess.Popen([sys.executable, "-m", "nightwave_cli", *command]) as process:
            try:
                wait_for(lambda seq=seq: len(peer.blocks) > seq + 10 or process.poll() is not None)
            finally:
                process.kill()
    peer.answer = accept
    result = run_cli(*command)
    assert result.returncode == 0, result.stderr
    assert "resuming" in result.stderr
    assert json.loads(result.stdout)["samples_sent"] == 6000
    np.testing.assert_array_equal(peer.values, np.arange(6000))
    assert set(np.diff([block.start_us for block in peer.blocks])) == {5_000_000}


@pytest.mark.slow
def test_the_command_names_a_wrong_password_in_one_line(broker, night, tmp_path, run_cli):
    path = tmp_path / "bare.json"
    path.write_text(broker.credentials(password="wrong").model_dump_json())
    result = run_cli("node", "replay", night, "--credentials", path, "--outbox", tmp_path / "o")
    assert (result.returncode, result.stdout) == (1, "")
    assert "refused the credentials" in result.stderr
    assert result.stderr.count("\n") == 1
