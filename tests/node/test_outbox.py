import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from nightwave import wire
from nightwave.errors import NightwaveError
from nightwave.signal.frames import Kind
from nightwave_node.outbox import DEFAULT_MAX_BYTES, Outbox
from tests.node.broker import block


def seqs(outbox):
    return [entry.seq for entry in outbox.oldest(10**6, 10**9)]


def test_what_was_put_survives_a_kill(tmp_path):
    writer = f"""
import itertools, numpy
from nightwave import wire
from nightwave.signal.frames import Kind
from nightwave_node.outbox import Outbox
outbox = Outbox({str(tmp_path / "o")!r})
for seq in itertools.count():
    block = wire.Block(1, seq, 0, 1, Kind.AIRFLOW, numpy.ones(5, "f4"))
    outbox.put([block], note=("seq", str(seq)))
    print(seq, flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", writer], stdout=subprocess.PIPE) as process:
        for _ in range(200):
            process.stdout.readline()
        process.kill()
        last_put = max(map(int, [199, *process.stdout.read().split()]))
    with Outbox(tmp_path / "o") as outbox:
        assert len(outbox) > last_put
        assert seqs(outbox) == list(range(int(outbox.note("seq")) + 1))


def test_only_the_named_blocks_of_the_named_boot_leave(outbox):
    outbox.put([block(0), block(1), block(1), block(2), block(0, boot=2)])
    outbox.settle([wire.Ack(boot=1, seqs=[0, 2, 2, 99]), wire.Ack(boot=None, seqs=[1])])
    assert [(entry.boot, entry.seq) for entry in outbox.oldest(9, 10**6)] == [(1, 1), (2, 0)]


def test_a_full_outbox_drops_the_oldest_and_remembers_how_many(tmp_path):
    with Outbox(tmp_path / "o", max_bytes=3000) as outbox:
        for seq in range(100):
            outbox.put([block(seq)])
        assert not outbox.put([block(100)], note=("key", "value"), drop_oldest=False)
        assert outbox.note("key") is None
    with Outbox(tmp_path / "o") as outbox:
        assert 80 < outbox.dropped < 100
        assert seqs(outbox) == list(range(outbox.dropped, 100))


def test_four_weeks_at_20_hz_fit_the_default_size_also_on_disk(tmp_path):
    day_bytes, values = DEFAULT_MAX_BYTES // 28, np.ones(100, np.float32)
    with Outbox(tmp_path / "o", day_bytes) as outbox:
        for first in range(0, 24 * 720, 720):
            hour = range(first, first + 720)
            outbox.put([wire.Block(2**52, seq, 0, 20, Kind.AIRFLOW, values) for seq in hour])
        assert (len(outbox), outbox.dropped) == (24 * 720, 0)
    assert (tmp_path / "o").stat().st_size < day_bytes


def test_refused_blocks_are_kept_aside_within_bounds_and_logged(tmp_path, caplog):
    with Outbox(tmp_path / "o", max_bytes=40_000) as outbox:
        outbox.put([block(seq) for seq in range(100)])
        refused = [wire.Refusal(seq=seq, reason="too old") for seq in range(99)]
        outbox.settle([wire.Ack(boot=1, refused=refused)] * 2)
        assert seqs(outbox) == [99]
        assert outbox.refusals(1) == refused[-10:]
    assert caplog.text.count("too old") == 1


def test_unsent_blocks_never_go_out_as_another_device(outbox):
    outbox.claim("d1")
    outbox.put([block(0)], note=("key", "value"))
    with pytest.raises(NightwaveError, match="another device, d1"):
        outbox.claim("d2")
    outbox.settle([wire.Ack(boot=1, seqs=[0])])
    outbox.claim("d2")
    assert outbox.note("key") is None


@pytest.mark.slow
def test_one_node_at_a_time_and_only_its_owner_can_read(tmp_path):
    Outbox(tmp_path / "o").close()
    with Outbox(tmp_path / "o"), pytest.raises(NightwaveError, match="another node"):
        Outbox(tmp_path / "o")
    assert (tmp_path / "o").stat().st_mode & 0o077 == 0


def test_files_that_are_not_this_outbox_are_refused_untouched(tmp_path):
    (tmp_path / "text").write_text("not a database, but somebody's notes")
    Outbox(tmp_path / "newer").close()
    for name, change in (("newer", "PRAGMA user_version = 2"), ("other", "CREATE TABLE t (x)")):
        with closing(sqlite3.connect(tmp_path / name)) as db:
            db.execute(change)
    for name, cause in (("text", "not a database"), ("newer", "format 2"), ("other", "not an out")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(NightwaveError, match=cause):
            Outbox(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
