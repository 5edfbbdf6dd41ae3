"""What a data folder remembers between starts: its secrets and its ports."""

import fcntl
import random
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from nightwave.errors import NightwaveError
from nightwave.paths import write_private

_FILE = "stack.json"
# Below the range that the kernel gives to outgoing connections, which could take a port while
# its server restarts.
_PORTS = range(15_000, 32_000)


class AlreadyRunningError(NightwaveError):
    pass


def _secret() -> str:
    return secrets.token_hex(24)


class State(BaseModel):
    format_version: Literal[1] = 1
    secret_key: str = Field(default_factory=_secret)
    database_password: str = Field(default_factory=_secret)
    redis_password: str = Field(default_factory=_secret)
    mqtt_password: str = Field(default_factory=_secret)
    ports: dict[str, int] = {}

    @classmethod
    def load(cls, folder: Path) -> "State":
        try:
            return cls.model_validate_json((folder / _FILE).read_bytes())
        except FileNotFoundError:
            if (folder / "postgres").exists():
                raise NightwaveError(
                    f"{folder / _FILE} is missing; it holds the password of the database beside it"
                ) from None
            return cls()
        except ValidationError:
            raise NightwaveError(f"{folder / _FILE} is damaged, or of a newer Nightwave") from None

    @staticmethod
    def exists(folder: Path) -> bool:
        return (folder / _FILE).exists()

    def save(self, folder: Path) -> None:
        write_private(folder / _FILE, self.model_dump_json(indent=2))

    def take_port(
        self, name: str, host: str, *, fixed: int | None = None, usual: int | None = None
    ) -> int:
        """Choose a port: last time's if that is free, so that devices and bookmarks still work."""
        taken = {port for other, port in self.ports.items() if other != name}
        spare = random.SystemRandom().sample(_PORTS, 200)
        for port in [fixed] if fixed else [self.ports.get(name), usual, *spare]:
            if port and (fixed or port not in taken) and _is_free(host, port):
                self.ports[name] = port
                return port
        raise NightwaveError(
            f"cannot listen on {host}, port {fixed or 'of any number'}, for {name}"
        )


@contextmanager
def claim_folder(folder: Path) -> Iterator[None]:
    """Lock a data folder, so that only one stack runs on it."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (folder / "lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise AlreadyRunningError(f"Nightwave is already running on {folder}") from None
        yield


def private_folder(path: Path) -> Path:
    path.mkdir(mode=0o700, exist_ok=True)
    return path


def _is_free(host: str, port: int) -> bool:
    try:
        socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        ).close()
    except (OSError, OverflowError):
        return False
    return True
