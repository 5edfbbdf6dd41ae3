"""What the supervisor does about a child that runs but does not work."""

import errno
import os
import signal
import threading

import pytest

from nightwave_cli.stack import supervisor as supervising
from nightwave_cli.stack.supervisor import Child, Supervisor
from tests.platform.waiting import wait_for

pytestmark = pytest.mark.slow


class Supervised:
    """A child that is ready unless it is `broken`, which a new start mends."""

    def __init__(self, folder):
        self.console, self.broken, self.awaited = [], threading.Event(), None
        self.probes = self.failing_starts = 0
        self.supervisor = Supervisor(folder, self.console.append)
        child = Child(
            "broker",
            ["sleep", "600"],
            self._is_ready,
            before_start=self._before_start,
            patience_s=0.3,
            waiting_for=lambda: self.awaited,
        )
        self.supervisor.start(child)
        self.supervisor.await_ready()
        self.first_pid = self.supervisor.pid("broker")

    def _is_ready(self):
        self.probes += 1
        return not self.broken.is_set()

    def _before_start(self):
        if self.failing_starts:
            self.failing_starts -= 1
            raise OSError(errno.ENOSPC, "No space left on device")
        self.broken.clear()

    def await_line(self, words):
        wait_for(words, lambda: any(words in line for line in self.console))


@pytest.fixture
def child(tmp_path):
    child = Supervised(tmp_path)
    yield child
    child.supervisor.stop()


def test_a_child_that_stays_unready_is_restarted_even_if_it_is_frozen(child):
    os.kill(child.first_pid, signal.SIGSTOP)
    child.broken.set()
    child.await_line("broker is ready again")
    assert child.supervisor.pid("broker") != child.first_pid
    assert "broker is not ready; see " in child.console[0]
    assert child.console[1].endswith("restarting it.")


def test_a_child_that_waits_for_another_server_is_left_running(child):
    child.awaited = "the database"
    child.broken.set()
    enough = child.probes + 8
    wait_for("twice its patience", lambda: child.probes > enough)
    child.broken.clear()
    child.await_line("ready again")
    assert child.supervisor.pid("broker") == child.first_pid
    assert child.console == [
        "broker is not ready: it is waiting for the database.",
        "broker is ready again.",
    ]


def test_a_start_that_fails_on_a_full_disk_is_told_and_tried_again(child, monkeypatch):
    monkeypatch.setattr(supervising, "_LONGEST_PAUSE_S", 0.1)
    child.failing_starts = 2
    os.kill(child.first_pid, signal.SIGKILL)
    wait_for("a new child", lambda: child.supervisor.pid("broker") not in (None, child.first_pid))
    assert sum("No space left" in line for line in child.console) == 2
