"""What devices and the platform say to each other over MQTT. docs/devices.md specifies it."""

from nightwave.wire.binary import encode
from nightwave.wire.block import MAX_BLOCK_S, MAX_MESSAGE_BYTES, Block, WireError
from nightwave.wire.control import Ack, Credentials, Refusal, Status
from nightwave.wire.message import decode
from nightwave.wire.topics import SHARDS, Channel, parse_topic, shard_filter, topic

__all__ = [
    "MAX_BLOCK_S",
    "MAX_MESSAGE_BYTES",
    "SHARDS",
    "Ack",
    "Block",
    "Channel",
    "Credentials",
    "Refusal",
    "Status",
    "WireError",
    "decode",
    "encode",
    "parse_topic",
    "shard_filter",
    "topic",
]
