"""Telling the broker which devices may connect."""

from collections.abc import Sequence
from typing import Protocol

from nightwave.wire import Credentials
from nightwave_api.devices.brokers.embedded import EmbeddedBroker
from nightwave_api.devices.brokers.mosquitto import Mosquitto
from nightwave_platform.settings import Settings


class Broker(Protocol):
    """An MQTT broker whose list of devices the API manages."""

    def admit_only(self, devices: Sequence[Credentials]) -> None:
        """Let exactly these devices in, each to its own topics, and cut off any other.

        The list is in force on return. Raises ConnectionError if the broker is out of reach.
        """
        ...


def broker_for(settings: Settings) -> Broker:
    """The broker that the settings name."""
    if settings.embedded_broker_dir is None:
        return Mosquitto(settings)
    return EmbeddedBroker(settings, settings.embedded_broker_dir)
