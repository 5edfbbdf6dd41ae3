"""Certificates, and clients that trust them."""

import os
import shutil
import ssl
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from nightwave_cli.client import Client

ROOT = Path(__file__).parents[2]
# This environment's programs first; Debian keeps mosquitto in sbin.
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


def program(name):
    return shutil.which(name, path=PATH) or pytest.skip(f"needs the {name} program")


def run(name, *arguments, **options):
    result = subprocess.run(
        [program(name), *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def make_certificate(folder):
    """For localhost, and its own authority."""
    folder.mkdir(exist_ok=True)
    certificate, key = folder / "tls.crt", folder / "tls.key"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    names = "subjectAltName=DNS:localhost"
    run("openssl", *request.split(), "-addext", names, "-out", certificate, "-keyout", key)
    return certificate, key


class TlsClient(Client):
    def __init__(self, url, email, password, ca_file):
        self._trust = ssl.create_default_context(cafile=ca_file)
        super().__init__(url, email, password)

    def _sign_in(self):
        self._http.close()
        # An idle TLS connection would hold up the API's shutdown for 10 s.
        limits = httpx.Limits(max_keepalive_connections=0)
        self._http = httpx.Client(
            base_url=self.url, timeout=120, trust_env=False, verify=self._trust, limits=limits
        )
        return super()._sign_in()
