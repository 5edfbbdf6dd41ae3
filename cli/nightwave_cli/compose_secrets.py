"""The secrets of docker-compose.yml: generated at the first start, and kept in a volume."""

import json
import secrets
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote, unquote

from pydantic import TypeAdapter, ValidationError

from nightwave.errors import NightwaveError
from nightwave.paths import write_private

_NAMES = ("POSTGRES_PASSWORD", "REDIS_PASSWORD", "MQTT_PASSWORD", "NIGHTWAVE_SECRET_KEY")
_KEPT = "kept.json"


def prepare_secrets(folder: Path, env: Mapping[str, str]) -> None:
    """Write the files from which the containers read their secrets.

    A secret in `env` is used for as long as it is there. What the first start had is kept and
    never replaced, so that a stray .env cannot destroy the only copy.
    """
    given = {name: env[name] for name in _NAMES if env.get(name)}
    kept = {name: secrets.token_hex(24) for name in _NAMES} | given | _read_kept(folder / _KEPT)
    write_private(folder / _KEPT, json.dumps(kept, indent=2))
    postgres, redis, mqtt, key = ((kept | given)[name] for name in _NAMES)
    files = {
        "postgres_password": postgres,
        "redis.conf": f"requirepass {json.dumps(redis, ensure_ascii=False)}\n",
        "database_url": f"postgresql://nightwave:{quote(postgres, '')}@postgres:5432/nightwave",
        "redis_url": f"redis://:{quote(redis, '')}@redis:6379/0",
        # Only a URL ever carried this one, so an older .env may have it percent-encoded.
        "mqtt_url": f"mqtt://nightwave:{quote(unquote(mqtt), '')}@mosquitto:1883",
        "secret_key": key,
    }
    for name, content in files.items():
        write_private(folder / name, content)
    # Redis runs as a user of its own, who can read this file and no other.
    (folder / "redis.conf").chmod(0o644)


def _read_kept(path: Path) -> dict[str, str]:
    try:
        return TypeAdapter(dict[str, str]).validate_json(path.read_bytes())
    except FileNotFoundError:
        return {}
    except ValidationError:
        raise NightwaveError(f"{path} is damaged; it holds the database's password") from None
