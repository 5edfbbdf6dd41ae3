import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.measured import MEASURED, stop_passing_on

pytest_plugins = ["tests.platform.fixtures"]

_WITH_SERVERS = {"browser", "deploy", "faults", "platform"}

# The libraries' million objects all stay, and looking among them for garbage is slow.
gc.set_threshold(20_000, 20, 20)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real recordings, which are not part of the project."""
    folder = os.environ.get("NIGHTWAVE_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set NIGHTWAVE_REFERENCE_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def run_cli(tmp_path_factory):
    """Runs the `nightwave` command as its own process, away from the user's own data."""
    home = tmp_path_factory.mktemp("cli-home")

    def run(*args, env=None):
        return subprocess.run(
            [sys.executable, "-m", "nightwave_cli", *map(str, args)],
            env={**os.environ, **MEASURED, "NIGHTWAVE_DATA_DIR": str(home), **(env or {})},
            capture_output=True,
            text=True,
            check=False,
        )

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process gets all tests of the whole stack, so that it is started once. The rest go by
    file, the slow ones first, so that no process is left with a long one at the end."""
    for item in items:
        if item.path.parent.name in _WITH_SERVERS:
            item.add_marker(pytest.mark.slow)
        if "browse" in item.fixturenames:
            item.add_marker(pytest.mark.whole_stack)
        group = "whole_stack" if item.get_closest_marker("whole_stack") else item.location[0]
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(
        key=lambda item: (
            not item.get_closest_marker("whole_stack"),
            item.path.parent.name not in {*_WITH_SERVERS, "node"},
        )
    )


def pytest_collection_finish():
    gc.freeze()
    stop_passing_on()


def pytest_sessionfinish(session):
    """In CI a skipped test is a failure: everything it needs but Docker must be there."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter.stats.get("skipped", ()) if reporter else ()
    if os.environ.get("NIGHTWAVE_NO_SKIPS") and any("docker" not in s.keywords for s in skipped):
        reporter.write_line("\nNIGHTWAVE_NO_SKIPS is set, and tests were skipped", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
