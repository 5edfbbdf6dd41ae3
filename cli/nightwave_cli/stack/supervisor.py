"""Starting child processes, restarting those that die, and stopping them in order."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nightwave.errors import NightwaveError

_WATCH_S = 0.05
_READY_S = 180
_STOP_S = 20
_STEADY_S = 10
_LONGEST_PAUSE_S = 5
_STARTS_BEFORE_GIVING_UP = 4
_MOST_LOG_BYTES = 20 * 2**20
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Child:
    name: str
    command: Sequence[str | Path]
    is_ready: Callable[[], bool]
    env: Mapping[str, str] | None = None
    stop_signal: int = signal.SIGTERM
    before_start: Callable[[], object] = lambda: None
    # Further arguments of Popen.
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class _Running:
    child: Child
    process: "subprocess.Popen[bytes] | None" = None
    started_s: float = 0
    quick_deaths: int = 0
    restart_at_s: float = 0


class Supervisor:
    def __init__(self, log_dir: Path, say: Callable[[str], object]) -> None:
        self._log_dir, self._say = log_dir, say
        self._groups: list[list[_Running]] = []
        self._stopping = threading.Event()
        # A child is told when the thread that made it ends, so one thread makes them all.
        self._keeper = ThreadPoolExecutor(1)
        self._keeping = self._keeper.submit(self._keep)

    def start(self, *children: Child) -> None:
        """Children that are started together are stopped together, before all earlier ones."""
        self._groups.append([_Running(child) for child in children])

    def await_ready(self, *names: str) -> None:
        """All of them, unless some are named."""
        deadline_s = time.monotonic() + _READY_S
        for running in self._all():
            name = running.child.name
            while (name in names or not names) and not (
                running.process and running.child.is_ready()
            ):
                if self._keeping.done():
                    self._keeping.result()
                if (
                    running.quick_deaths >= _STARTS_BEFORE_GIVING_UP
                    or time.monotonic() > deadline_s
                ):
                    lines = self._log(name).read_text(errors="replace").splitlines()
                    raise NightwaveError(f"{name} did not start: {' '.join(lines[-2:])[-400:]}")
                time.sleep(0.05)

    def pid(self, name: str) -> int | None:
        process = next(each.process for each in self._all() if each.child.name == name)
        return None if process is None else process.pid

    def stop(self) -> None:
        self._stopping.set()
        wait([self._keeping])
        for group in reversed(self._groups):
            alive = [(each.process, each.child) for each in group if each.process is not None]
            for process, child in alive:
                process.send_signal(child.stop_signal)
            deadline_s = time.monotonic() + _STOP_S
            for process, _ in alive:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(max(0, deadline_s - time.monotonic()))
                _end_group(process)
        self._keeper.shutdown()

    def _all(self) -> list[_Running]:
        return [running for group in self._groups for running in group]

    def _log(self, name: str) -> Path:
        return self._log_dir / f"{name}.log"

    def _keep(self) -> None:
        while not self._stopping.wait(_WATCH_S):
            for running in self._all():
                if running.process is None:
                    if time.monotonic() >= running.restart_at_s:
                        running.process = self._spawn(running.child)
                        running.started_s = time.monotonic()
                elif running.process.poll() is not None:
                    self._bury(running, running.process)
                self._trim_log(running.child.name)

    def _bury(self, running: _Running, process: "subprocess.Popen[bytes]") -> None:
        _end_group(process)
        # One that was killed is not failing to start, however young it was.
        failed = process.returncode > 0 and time.monotonic() - running.started_s < _STEADY_S
        running.quick_deaths = running.quick_deaths + 1 if failed else 0
        running.process = None
        pause_s = min(0.25 * running.quick_deaths**2, _LONGEST_PAUSE_S)
        running.restart_at_s = time.monotonic() + pause_s
        name = running.child.name
        self._say(f"{name} stopped ({process.returncode}) and is restarting; see {self._log(name)}")

    def _spawn(self, child: Child) -> "subprocess.Popen[bytes]":
        child.before_start()
        with self._log(child.name).open("ab") as log:
            return subprocess.Popen(
                child.command,
                env=child.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # Ctrl-C must reach only the supervisor, which stops the children in order.
                start_new_session=True,
                preexec_fn=_when_orphaned(child.stop_signal),
                **child.options,
            )

    def _trim_log(self, name: str) -> None:
        path = self._log(name)
        with suppress(OSError):
            if path.stat().st_size > _MOST_LOG_BYTES:
                shutil.copyfile(path, path.with_suffix(".old.log"))
                os.truncate(path, 0)


def _end_group(process: "subprocess.Popen[bytes]") -> None:
    """With whatever it left behind, such as a worker's pool."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _when_orphaned(stop_signal: int) -> Callable[[], object] | None:
    """So that even a supervisor that is killed leaves no server holding its data folder."""
    if not sys.platform.startswith("linux"):
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(stop_signal))
