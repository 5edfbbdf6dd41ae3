"""Which torch scripts/install and the image take. A real pip asks a local index; none installs."""

import os
import re
import shutil
import socket
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from tests.deploy.support import ROOT, program

VERSION = re.search(r"(?m)^torch==(.*)", (ROOT / "constraints.txt").read_text())[1]
FALLBACK = "CPU build could not be had"
PYTHON = f"""#!/bin/sh
echo "$*" >>calls
case "$*" in
  *"pip index"*) exec "{sys.executable}" "$@" ;;
  *--no-index*) [ -n "$ON_DISK" ] ;;
  *--index-url*) [ -z "$DOWNLOAD_FAILS" ] ;;
esac
"""
each_installer = pytest.mark.parametrize("installer", ["script", "image"])


def executable(path, content):
    path.write_text(content)
    path.chmod(0o755)


@pytest.fixture
def install(tmp_path):
    """Runs an installer in a copy; gives what it said, and what it asked of pip about torch."""
    programs = tmp_path / ".venv/bin"
    programs.mkdir(parents=True)
    (tmp_path / "scripts").mkdir()
    for name in ("scripts/install", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path / name)
    executable(programs / "python", PYTHON)
    executable(programs / "uname", '#!/bin/sh\necho "${SYSTEM:-Linux}"\n')
    # The limit on the wait is the installer's own, but a slow machine must not run into it.
    executable(programs / "timeout", f'#!/bin/sh\nshift\nexec {program("timeout")} $WAIT_S "$@"\n')
    steps = re.findall(r"(?m)^RUN (.*)", (ROOT / "Dockerfile").read_text().replace("\\\n", ""))
    steps = [f"({step})" for step in steps if "-m pip" in step]
    commands = {"script": ["scripts/install"], "image": ["sh", "-c", " && ".join(steps)]}

    def run(installer, index, **variables):
        env = {
            "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
            "PIP_NO_CACHE_DIR": "1",
            "TORCH_INDEX_URL": index,
            "WAIT_S": "200",
        }
        result = subprocess.run(
            commands[installer], cwd=tmp_path, env=env | variables, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        calls = (tmp_path / "calls").read_text().splitlines()
        assert "constraints.txt" in [call for call in calls if "pip install" in call][-1]
        return result.stderr, [call for call in calls if "torch" in call]

    return run


@pytest.fixture
def index(tmp_path):
    """An index's address: /cpu has the CPU build, and /other has only the usual one."""
    for name, build in (("cpu", f"{VERSION}+cpu"), ("other", VERSION)):
        (tmp_path / name / "torch").mkdir(parents=True)
        (tmp_path / name / "torch" / f"torch-{build}-py3-none-any.whl").touch()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as web:
        threading.Thread(target=web.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{web.server_port}"
        web.shutdown()


@each_installer
def test_the_cpu_build_is_taken_from_its_index(install, installer, index):
    said, calls = install(installer, f"{index}/cpu")
    assert f"--no-deps torch=={VERSION}+cpu" in calls[-1]
    assert f"--index-url {index}/cpu" in calls[-1]
    assert FALLBACK not in said


@each_installer
@pytest.mark.parametrize("fault", ["refuses", "hangs", "lacks the build", "fails to download"])
def test_without_the_index_the_usual_build_is_taken_and_that_is_said(
    install, installer, index, fault
):
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        if fault == "hangs":
            dead.listen()
        nowhere = f"http://127.0.0.1:{dead.getsockname()[1]}"
        address, variables = {
            "refuses": (nowhere, {}),
            "hangs": (nowhere, {"WAIT_S": "1"}),
            "lacks the build": (f"{index}/other", {}),
            "fails to download": (f"{index}/cpu", {"DOWNLOAD_FAILS": "1"}),
        }[fault]
        said, calls = install(installer, address, **variables)
    assert FALLBACK in said
    downloads = [call for call in calls if "pip install" in call and "--index-url" in call]
    assert len(downloads) == (fault == "fails to download")


@each_installer
def test_an_empty_address_asks_for_the_usual_build(install, installer):
    said, calls = install(installer, "")
    assert (FALLBACK in said, calls) == (False, [])


def test_a_cpu_build_on_disk_needs_no_index(install, index):
    said, (call,) = install("script", index, ON_DISK="1")
    assert (FALLBACK in said, "--no-index" in call) == (False, True)


def test_other_systems_have_no_cuda_to_avoid(install, index):
    assert install("script", index, SYSTEM="Darwin")[1] == []


@pytest.mark.parametrize("build", ["", "+cu130"])
def test_a_torch_that_is_installed_is_kept(install, index, tmp_path, build):
    site = tmp_path / ".venv/lib/python3.11/site-packages"
    (site / f"torch-{VERSION}{build}.dist-info").mkdir(parents=True)
    assert install("script", index)[1] == []
