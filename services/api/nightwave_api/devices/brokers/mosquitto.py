"""Mosquitto, through the commands of its dynamic security plugin."""

import base64
import hashlib
import json
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from nightwave.paths import write_private
from nightwave.wire import Credentials
from nightwave_platform.runtime.mqtt import BrokerAddress, connected, loop_until
from nightwave_platform.settings import Settings

_CONTROL = "$CONTROL/dynamic-security/v1"
_DEVICE_ROLE = "nightwave-device-"
_PLATFORM_ROLE = "nightwave-platform"
# The broker rewrites its whole file after each command, and serves nobody until a message is done.
_COMMANDS_PER_MESSAGE = 20
_HASH_ITERATIONS = 101

_Command = dict[str, Any]


class Mosquitto:
    def __init__(self, settings: Settings) -> None:
        self._address = BrokerAddress.parse(settings.mqtt_url.get_secret_value())
        self._ca_file = settings.mqtt_ca_file

    def admit_only(self, devices: Sequence[Credentials]) -> None:
        wanted = {device.username: device for device in devices}
        with connected(self._address, self._ca_file) as client:
            client.subscribe(f"{_CONTROL}/response")
            clients, roles = _ask(
                client, [{"command": "listClients", "verbose": True}, {"command": "listRoles"}]
            )
            # A device is known by its role, so that other users of the broker are left alone.
            with_role = {
                role.removeprefix(_DEVICE_ROLE)
                for role in roles["data"]["roles"]
                if role.startswith(_DEVICE_ROLE)
            }
            with_login = {
                each["username"]: each.get("clientid") for each in clients["data"]["clients"]
            }
            commands: list[_Command] = []
            for name in with_role - wanted.keys():
                if name in with_login:
                    commands.append({"command": "deleteClient", "username": name})
                commands.append({"command": "deleteRole", "rolename": _DEVICE_ROLE + name})
            for name, device in wanted.items():
                if name not in with_role:
                    commands.append(_create_role(device))
                # The client id changes with the password, when the platform's key is replaced.
                if name not in with_role or with_login.get(name) != device.client_id:
                    if name in with_login:
                        commands.append({"command": "deleteClient", "username": name})
                    commands.append(_create_client(device))
            for first in range(0, len(commands), _COMMANDS_PER_MESSAGE):
                _ask(client, commands[first : first + _COMMANDS_PER_MESSAGE])


def write_security_file(path: Path, address: BrokerAddress) -> None:
    """Give the platform its login, and keep everybody else who is in a readable file."""
    fresh = json.loads(first_security_file(address))
    try:
        kept = json.loads(path.read_bytes())
        fresh = kept | {
            "clients": fresh["clients"]
            + [each for each in kept["clients"] if each["username"] != address.username],
            "roles": fresh["roles"]
            + [each for each in kept["roles"] if each["rolename"] != _PLATFORM_ROLE],
        }
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        # A broker that is killed while saving can leave half a file.
        pass
    write_private(path, json.dumps(fresh))


def first_security_file(address: BrokerAddress) -> str:
    """The plugin's file for a broker that knows only the platform; the API adds the devices."""
    salt = secrets.token_bytes(12)
    key = hashlib.pbkdf2_hmac("sha512", address.password.encode(), salt, _HASH_ITERATIONS)
    kinds = ("publishClientSend", "publishClientReceive", "subscribePattern")
    acls = [_allow(kind, topic) for kind in kinds for topic in ("nightwave/#", f"{_CONTROL}/#")]
    platform = {
        "username": address.username,
        "password": base64.b64encode(key).decode(),
        "salt": base64.b64encode(salt).decode(),
        "iterations": _HASH_ITERATIONS,
        "roles": [{"rolename": _PLATFORM_ROLE}],
    }
    return json.dumps(
        {
            "defaultACLAccess": {
                "publishClientSend": False,
                "publishClientReceive": False,
                "subscribe": False,
                "unsubscribe": True,
            },
            "clients": [platform],
            "roles": [{"rolename": _PLATFORM_ROLE, "acls": acls}],
        }
    )


def _create_role(device: Credentials) -> _Command:
    # One role each, with literal topics: Mosquitto 2.0 has no %u in this plugin.
    return {
        "command": "createRole",
        "rolename": _DEVICE_ROLE + device.username,
        "acls": [
            _allow("publishClientSend", device.data_topic),
            _allow("publishClientSend", device.status_topic),
            _allow("subscribeLiteral", device.ack_topic),
            _allow("publishClientReceive", device.ack_topic),
        ],
    }


def _create_client(device: Credentials) -> _Command:
    return {
        "command": "createClient",
        "username": device.username,
        "password": device.password,
        "clientid": device.client_id,
        "roles": [{"rolename": _DEVICE_ROLE + device.username}],
    }


def _allow(kind: str, topic: str) -> _Command:
    return {"acltype": kind, "topic": topic, "allow": True}


def _ask(client: Client, commands: list[_Command]) -> list[_Command]:
    answers: list[_Command] = []
    # Every administrator of the broker gets the answers to every other's commands.
    mark = secrets.token_hex(8)

    def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
        responses = json.loads(message.payload)["responses"]
        answers.extend(each for each in responses if each.get("correlationData") == mark)

    client.on_message = on_message
    marked = [command | {"correlationData": mark} for command in commands]
    client.publish(_CONTROL, json.dumps({"commands": marked}))
    loop_until(client, lambda: answers, timeout_s=60)
    for answer in answers:
        if "error" in answer:
            raise ConnectionError(f"Mosquitto refused {answer['command']}: {answer['error']}")
    return answers
