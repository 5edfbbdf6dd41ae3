"""What a service reads from its environment. docs/operations.md lists every setting."""

import hmac
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field, SecretStr, ValidationError

from nightwave.errors import NightwaveError

_PREFIX = "NIGHTWAVE_"
_SECRETS = ("database_url", "redis_url", "mqtt_url", "secret_key", "smtp_url")


def _split_commas(value: object) -> object:
    if not isinstance(value, str):
        return value
    return tuple(part.strip() for part in value.split(",") if part.strip())


CommaList = Annotated[tuple[str, ...], BeforeValidator(_split_commas)]


class Settings(BaseModel, frozen=True):
    database_url: SecretStr
    redis_url: SecretStr
    mqtt_url: SecretStr
    secret_key: SecretStr = Field(min_length=32)

    mqtt_ca_file: Path | None = None
    # Where devices reach the broker, if not where the services do.
    mqtt_public_url: str | None = None
    # Set by `nightwave up` for its own broker; without it the broker is taken to be Mosquitto.
    embedded_broker_dir: Path | None = None

    host: str = "127.0.0.1"
    port: int = 8000
    # Where browsers reach the API, if a proxy stands in front of it.
    public_url: str | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    # The email of an admin whom `nightwave serve api` creates, and prints, if there is none.
    first_admin: str | None = None
    # Health and metrics; 0 takes any free port.
    ops_host: str = "127.0.0.1"
    ops_port: int = 0
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    access_token_s: int = Field(default=900, ge=1)
    refresh_token_s: int = Field(default=30 * 86400, ge=1)
    requests_per_min: int = Field(default=1200, ge=1)
    max_upload_mb: int = Field(default=2048, ge=1)
    # Origins, such as https://ehr.example.org, that clinics may send webhooks to.
    webhook_origins: CommaList = ()
    # Origins of web apps that may call the API from a browser.
    cors_origins: CommaList = ()
    # smtp://, smtp+starttls:// or smtps://, with the login in it. Without it no mail is sent.
    smtp_url: SecretStr | None = None
    smtp_ca_file: Path | None = None
    mail_from: str | None = None

    workers: int = Field(default=1, ge=1)
    # How often a streaming bed is searched for nights.
    survey_every_s: float = Field(default=600, gt=0)
    # How long a bed stays empty or silent before its night is reported.
    night_settle_s: float = Field(default=600, gt=0)
    # None keeps raw signal for ever.
    raw_retention_days: float | None = Field(default=None, gt=0)

    def derive_key(self, purpose: str) -> bytes:
        """A secret for one purpose, from which neither the key nor any other can be found."""
        return hmac.digest(self.secret_key.get_secret_value().encode(), purpose.encode(), "sha256")


def with_secret_files(env: Mapping[str, str] = os.environ) -> dict[str, str]:
    """The variables, with a secret's NAME_FILE replaced by NAME and that file's content.

    A secret that is given directly wins over its file.
    """
    filled = dict(env)
    for name in (_PREFIX + secret.upper() for secret in _SECRETS):
        if (path := filled.pop(f"{name}_FILE", None)) and not filled.get(name):
            try:
                filled[name] = Path(path).read_text(encoding="utf-8-sig").strip()
            except (OSError, UnicodeError) as error:
                raise NightwaveError(f"{name}_FILE cannot be read: {error}") from None
            if not filled[name]:
                raise NightwaveError(f"{name}_FILE is empty: {path}")
    return filled


def load_settings(env: Mapping[str, str] = os.environ) -> Settings:
    """Read and check the NIGHTWAVE_ variables; an empty one counts as not set."""
    env = with_secret_files(env)
    given = {name: env.get(_PREFIX + name.upper()) for name in Settings.model_fields}
    try:
        return Settings.model_validate({name: value for name, value in given.items() if value})
    except ValidationError as error:
        causes = (f"{_PREFIX}{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        # The original error would print the secrets that it was given.
        raise NightwaveError("; ".join(causes)) from None
