"""Topic names: nightwave/v1/<shard>/<device>/<channel>."""

from typing import Literal

# Devices keep their topics for life, so this can grow but never shrink.
SHARDS = 16

Channel = Literal["data", "ack", "status"]

_ROOT = "nightwave/v1"


def topic(shard: int, device_id: str, channel: Channel) -> str:
    return f"{_ROOT}/{shard}/{device_id}/{channel}"


def shard_filter(shard: int, channel: Channel) -> str:
    return topic(shard, "+", channel)


def parse_topic(name: str) -> tuple[str, str]:
    """The device id and channel of a topic that matched a `shard_filter`."""
    _, device_id, channel = name.rsplit("/", 2)
    return device_id, channel
