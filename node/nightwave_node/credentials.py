"""Reads the file that provisioning a device gives."""

import json
from pathlib import Path

from pydantic import ValidationError

from nightwave import wire
from nightwave.errors import InputError

_MAX_BYTES = 64 * 1024


def read_credentials(path: Path) -> wire.Credentials:
    """Read a device's login.

    Args:
        path: A saved answer of the API, or its "mqtt" object alone.

    Returns:
        The credentials.

    Raises:
        InputError: The file holds none. No error quotes a secret.
        OSError: It cannot be opened.
    """
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path} is too large to be a device's credentials")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from error
    if isinstance(document, dict):
        document = document.get("mqtt", document)
    if not isinstance(document, dict):
        raise InputError(f"{path} does not hold a device's credentials: not a JSON object")
    try:
        return wire.Credentials.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{path} does not hold a device's credentials: {first['loc'][0]}: {first['msg']}"
        ) from None
