import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.platform.fixtures"]

_WITH_SERVERS = {"browser", "deploy", "faults", "platform"}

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
            env={**os.environ, "NIGHTWAVE_DATA_DIR": str(home), **(env or {})},
            capture_output=True,
            text=True,
            check=False,
        )

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests with servers are slow, and go first so that no process is left with one at the end."""
    for item in items:
        if item.path.parent.name in _WITH_SERVERS:
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: item.path.parent.name not in _WITH_SERVERS)


def pytest_sessionfinish(session):
    """In CI a skipped test is a failure: everything it needs but Docker must be there."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter.stats.get("skipped", ()) if reporter else ()
    if os.environ.get("NIGHTWAVE_NO_SKIPS") and any("docker" not in s.keywords for s in skipped):
        reporter.write_line("\nNIGHTWAVE_NO_SKIPS is set, and tests were skipped", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
