"""The system's Mosquitto, with the configuration that Compose and Kubernetes give it."""

import os
import pwd
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from nightwave.errors import NightwaveError
from nightwave_api.devices.brokers.mosquitto import write_security_file
from nightwave_cli.stack.state import State
from nightwave_cli.stack.supervisor import Child, Supervisor
from nightwave_platform.runtime.mqtt import BrokerAddress, accepts

PLUGIN_IN_IMAGE = "/usr/lib/mosquitto_dynamic_security.so"

_CONFIG = Path(__file__).parents[2] / "deploy" / "mosquitto" / "plain" / "mosquitto.conf"


def find_plugin() -> Path | None:
    """The dynamic security plugin, which Debian keeps in a folder named for the processor."""
    usual = Path(PLUGIN_IN_IMAGE)
    return usual if usual.exists() else next(usual.parent.glob(f"*/{usual.name}"), None)


@contextmanager
def run_mosquitto() -> Iterator[tuple[str, Supervisor]]:
    """Yields the platform's URL for it, and the supervisor that restarts it as "broker"."""
    program = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
    if program is None or (plugin := find_plugin()) is None:
        raise NightwaveError("install Mosquitto, with its dynamic security plugin")
    state = State()
    port = state.take_port("mqtt", "127.0.0.1")
    url = f"mqtt://nightwave:{state.mqtt_password}@127.0.0.1:{port}"
    address = BrokerAddress.parse(url)
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_security_file(folder / "security.json", address)
        config = _CONFIG.read_text().replace("listener 1883", f"listener {port} 127.0.0.1")
        config = config.replace(PLUGIN_IN_IMAGE, str(plugin)).replace("/broker/", f"{folder}/")
        # Started by root, it would become a user who cannot read this folder.
        config += f"user {pwd.getpwuid(os.geteuid()).pw_name}\n"
        (folder / "mosquitto.conf").write_text(config)
        supervisor = Supervisor(folder, lambda _: None)
        try:
            command = [program, "-c", str(folder / "mosquitto.conf")]
            supervisor.start(Child("broker", command, lambda: accepts(address)))
            supervisor.await_ready()
            yield url, supervisor
        finally:
            supervisor.stop()
