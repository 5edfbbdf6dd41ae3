"""Starting child processes, restarting those that die or stay unready, and stopping them."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from nightwave.errors import NightwaveError

_POLL_S = 0.05
_PROBE_EVERY_S = 3
# A shorter lapse is not worth the operator's attention.
_TELL_AFTER_S = 5
_FULL_BELOW_BYTES = 16 * 2**20
_READY_S = 180
_STOP_S = 20
_STEADY_S = 10
_LONGEST_PAUSE_S = 5
_STARTS_BEFORE_GIVING_UP = 4
_MOST_LOG_BYTES = 20 * 2**20
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Child:
    """A process to keep running."""

    name: str
    command: Sequence[str | Path]
    is_ready: Callable[[], bool]
    env: Mapping[str, str] | None = None
    stop_signal: int = signal.SIGTERM
    before_start: Callable[[], object] = lambda: None
    # Further arguments of Popen.
    options: Mapping[str, Any] = field(default_factory=dict)
    # It is restarted when it has been unready for this long, or for `start_s` since its start.
    patience_s: float = 60
    start_s: float = _READY_S
    # What it is waiting for, such as "the database", if a restart would therefore not help.
    waiting_for: Callable[[], str | None] = lambda: None


@dataclass
class _Running:
    child: Child
    process: "subprocess.Popen[bytes] | None" = None
    started_s: float = 0
    quick_deaths: int = 0
    restart_at_s: float = 0
    # It has been ready once. Until then, a failure to start ends the whole stack.
    watched: bool = False
    suspended: bool = False


class Supervisor:
    """Keeps children running, and tells the operator through `say` what goes wrong."""

    def __init__(self, log_dir: Path, say: Callable[[str], object]) -> None:
        self._log_dir, self._console = log_dir, say
        self._groups: list[list[_Running]] = []
        self._stopping = threading.Event()
        self._watchers: list[threading.Thread] = []
        # A child is told when the thread that made it ends, so one thread makes them all.
        self._keeper = ThreadPoolExecutor(1)
        self._keeping = self._keeper.submit(self._keep_running)
        self._start_watcher(self._watch_disk)

    def start(self, *children: Child) -> None:
        """Start children. Those started together are stopped together, before all earlier ones."""
        self._groups.append([_Running(child) for child in children])

    def await_ready(self, *names: str) -> None:
        """Wait until the named children are ready, or all; from then on they are watched."""
        deadline_s = time.monotonic() + _READY_S
        for running in self._all():
            name = running.child.name
            if names and name not in names:
                continue
            while not (running.process and running.child.is_ready()):
                if self._keeping.done():
                    self._keeping.result()
                if (
                    running.quick_deaths >= _STARTS_BEFORE_GIVING_UP
                    or time.monotonic() > deadline_s
                ):
                    lines = self._log(name).read_text(errors="replace").splitlines()
                    raise NightwaveError(f"{name} did not start: {' '.join(lines[-2:])[-400:]}")
                time.sleep(_POLL_S)
            if not running.watched:
                running.watched = True
                self._start_watcher(partial(self._watch_readiness, running))

    def pid(self, name: str) -> int | None:
        process = next(each.process for each in self._all() if each.child.name == name)
        return None if process is None else process.pid

    @contextmanager
    def suspended(self, name: str) -> Iterator[None]:
        """Keep a child from running for a while, without taking that for a fault."""
        running = next(each for each in self._all() if each.child.name == name)
        if (process := running.process) is None:
            raise NightwaveError(f"{name} is not running")
        running.suspended = True
        process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            process.send_signal(signal.SIGCONT)
            running.suspended = False

    def stop(self) -> None:
        """Ask each group to stop, the latest first, and kill what does not."""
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
        for watcher in self._watchers:
            watcher.join()

    def _all(self) -> list[_Running]:
        return [running for group in self._groups for running in group]

    def _log(self, name: str) -> Path:
        return self._log_dir / f"{name}.log"

    def _say(self, message: str) -> None:
        # The console may be a file on the disk that is full.
        if not self._stopping.is_set():
            with suppress(OSError):
                self._console(message)

    def _start_watcher(self, watch: Callable[[], None]) -> None:
        self._watchers.append(threading.Thread(target=watch, daemon=True))
        self._watchers[-1].start()

    def _keep_running(self) -> None:
        while not self._stopping.wait(_POLL_S):
            for running in self._all():
                if running.process is None:
                    if time.monotonic() >= running.restart_at_s:
                        self._try_start(running)
                elif running.process.poll() is not None:
                    self._schedule_restart(running, running.process)
                self._trim_log(running.child.name)

    def _try_start(self, running: _Running) -> None:
        try:
            running.started_s = time.monotonic()
            running.process = self._spawn(running.child)
        except OSError as error:
            if not running.watched:
                raise
            running.restart_at_s = time.monotonic() + _LONGEST_PAUSE_S
            self._say(f"{running.child.name} could not be started, and will be again: {error}")

    def _schedule_restart(self, running: _Running, process: "subprocess.Popen[bytes]") -> None:
        _end_group(process)
        # One that was killed is not failing to start, however young it was.
        failed = process.returncode > 0 and time.monotonic() - running.started_s < _STEADY_S
        running.quick_deaths = running.quick_deaths + 1 if failed else 0
        running.process = None
        pause_s = min(0.25 * running.quick_deaths**2, _LONGEST_PAUSE_S)
        running.restart_at_s = time.monotonic() + pause_s
        name = running.child.name
        self._say(f"{name} stopped ({process.returncode}) and is restarting; see {self._log(name)}")

    def _watch_readiness(self, running: _Running) -> None:
        """Say when a child stops and starts being ready, and end one that stays unready."""
        child, process = running.child, running.process
        ready_s = time.monotonic()
        restart_at_s = ready_s + child.patience_s
        told: str | None = None
        while not self._stopping.wait(min(_PROBE_EVERY_S, child.patience_s / 3)):
            if process is not running.process:
                process, restart_at_s = running.process, running.started_s + child.start_s
            if running.suspended or (process is not None and _is_ready(child)):
                if told is not None:
                    self._say(f"{child.name} is ready again.")
                told, ready_s = None, time.monotonic()
                restart_at_s = ready_s + child.patience_s
                continue
            if self._stopping.is_set():
                return
            if awaited := child.waiting_for():
                restart_at_s = max(restart_at_s, time.monotonic() + child.patience_s)
            why = f": it is waiting for {awaited}." if awaited else f"; see {self._log(child.name)}"
            unready_s = time.monotonic() - ready_s
            if why != told and unready_s >= min(_TELL_AFTER_S, child.patience_s):
                self._say(f"{child.name} is not ready{(told := why)}")
            if process is not None and time.monotonic() >= restart_at_s:
                self._say(f"{child.name} has not been ready for {unready_s:.0f} s; restarting it.")
                _end(process, child.stop_signal, min(_STOP_S, child.patience_s / 3))

    def _watch_disk(self) -> None:
        was_full = False
        while not self._stopping.wait(_PROBE_EVERY_S):
            with suppress(OSError):
                is_full = shutil.disk_usage(self._log_dir).free < _FULL_BELOW_BYTES
                disk = f"The disk that holds {self._log_dir.parent}"
                if is_full and not was_full:
                    self._say(f"{disk} is full. Free some space; devices keep their signal.")
                elif was_full and not is_full:
                    self._say(f"{disk} has room again.")
                was_full = is_full

    def _spawn(self, child: Child) -> "subprocess.Popen[bytes]":
        child.before_start()
        with self._log(child.name).open("ab") as log:
            return subprocess.Popen(
                child.command,
                env=child.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # Ctrl-C must reach only the supervisor, which stops the children in order. In a
                # session of its own, Linux would ignore that a worker is less urgent than the rest.
                process_group=0,
                preexec_fn=_when_orphaned(child.stop_signal),
                **child.options,
            )

    def _trim_log(self, name: str) -> None:
        path = self._log(name)
        with suppress(OSError):
            if path.stat().st_size > _MOST_LOG_BYTES:
                shutil.copyfile(path, path.with_suffix(".old.log"))
                os.truncate(path, 0)


def _is_ready(child: Child) -> bool:
    try:
        return child.is_ready()
    except NightwaveError:
        return False


def _end(process: "subprocess.Popen[bytes]", stop_signal: int, within_s: float) -> None:
    """Ask a process to stop, and kill it if it does not."""
    process.send_signal(stop_signal)
    # A process that is suspended would not hear it.
    process.send_signal(signal.SIGCONT)
    try:
        process.wait(within_s)
    except subprocess.TimeoutExpired:
        process.kill()


def _end_group(process: "subprocess.Popen[bytes]") -> None:
    """Kill a process with whatever it left behind, such as a worker's pool."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _when_orphaned(stop_signal: int) -> Callable[[], object] | None:
    """Have a child signalled when we die, so that no server is left holding its data folder."""
    if not sys.platform.startswith("linux"):
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(stop_signal))
