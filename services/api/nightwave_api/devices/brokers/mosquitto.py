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
                    commands.append({"command": "createRole"} | _role(device))
                # The client id changes with the password, when the platform's key is replaced.
                if name not in with_role or with_login.get(name) != device.client_id:
                    if name in with_login:
                        commands.append({"command": "deleteClient", "username": name})
                    commands.append({"command": "createClient"} | _client(device))
            for first in range(0, len(commands), _COMMANDS_PER_MESSAGE):
                _ask(client, commands[first : first + _COMMANDS_PER_MESSAGE])


def write_security_file(
    path: Path, address: BrokerAddress, devices: Sequence[Credentials] = ()
) -> None:
    """Give the platform and these devices their logins, and keep everybody else in the file.

    This is the only way to add devices in linear time, as a running broker saves after each one.
    """
    fresh = json.loads(first_security_file(address))
    fresh["clients"] += [_stored(_client(device)) for device in devices]
    fresh["roles"] += [_role(device) for device in devices]
    try:
        kept = json.loads(path.read_bytes())
        fresh = kept | {
            part: list({each[key]: each for each in kept[part] + fresh[part]}.values())
            for part, key in (("clients", "username"), ("roles", "rolename"))
        }
    except (FileNotFoundError, ValueError, LookupError, TypeError):
        # A broker that is killed while saving can leave half a file.
        pass
    write_private(path, json.dumps(fresh))


def first_security_file(address: BrokerAddress) -> str:
    """The plugin's file for a broker that knows only the platform; the API adds the devices."""
    kinds = ("publishClientSend", "publishClientReceive", "subscribePattern")
    acls = [_allow(kind, topic) for kind in kinds for topic in ("nightwave/#", f"{_CONTROL}/#")]
    platform = {
        "username": address.username,
        "password": address.password,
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
            "clients": [_stored(platform)],
            "roles": [{"rolename": _PLATFORM_ROLE, "acls": acls}],
        }
    )


def _stored(client: _Command) -> _Command:
    """A client as the plugin's file holds it, with its password hashed."""
    salt = secrets.token_bytes(12)
    key = hashlib.pbkdf2_hmac("sha512", client["password"].encode(), salt, _HASH_ITERATIONS)
    return client | {
        "password": base64.b64encode(key).decode(),
        "salt": base64.b64encode(salt).decode(),
        "iterations": _HASH_ITERATIONS,
    }


def _role(device: Credentials) -> _Command:
    # One role each, with literal topics: Mosquitto 2.0 has no %u in this plugin.
    return {
        "rolename": _DEVICE_ROLE + device.username,
        "acls": [
            _allow("publishClientSend", device.data_topic),
            _allow("publishClientSend", device.status_topic),
            _allow("subscribeLiteral", device.ack_topic),
            _allow("publishClientReceive", device.ack_topic),
        ],
    }


def _client(device: Credentials) -> _Command:
    return {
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
