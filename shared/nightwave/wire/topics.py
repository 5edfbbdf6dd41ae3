"""Topic names: nightwave/v1/<shard>/<device>/<channel>."""

from typing import Literal

# Devices keep their topics for life, so this can grow but never shrink.
SHARDS = 16

Channel = Literal["data", "ack", "status"]

_ROOT = "nightwave/v1"


def topic(shard: int, device_id: str, channel: Channel) -> str:
    """Name one channel of a device.

    Args:
        shard: The device's shard.
        device_id: Its id.
        channel: "data", "ack" or "status".

    Returns:
        The MQTT topic.
    """
    return f"{_ROOT}/{shard}/{device_id}/{channel}"


def shard_filter(shard: int, channel: Channel) -> str:
    """Name one channel of all the devices in a shard.

    Args:
        shard: The shard.
        channel: "data", "ack" or "status".

    Returns:
        An MQTT topic filter.
    """
    return topic(shard, "+", channel)


def parse_topic(name: str) -> tuple[str, str]:
    """Take apart a topic that matched a `shard_filter`.

    Args:
        name: The topic.

    Returns:
        Its device's id and its channel.
    """
    _, device_id, channel = name.rsplit("/", 2)
    return device_id, channel
