"""Messages through Redis. They only cut delay: realtime and the API also poll PostgreSQL."""

import json
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from uuid import UUID

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from nightwave.errors import NightwaveError

_TIMEOUT_S = 2.0
_REST_S = 2.0
_PING_S = 15
_LIVE_CHANNEL = "nightwave:epochs"
_UUID_BYTES = 16
_KEPT_ENTRIES = 1000


def connect_redis(url: str) -> Redis:
    """A Redis client that fails fast: the library's own retries would take many seconds."""
    try:
        return Redis.from_url(
            url,
            protocol=2,
            socket_timeout=_TIMEOUT_S,
            socket_connect_timeout=_TIMEOUT_S,
            # A subscriber only reads, and would never learn that its server's machine is gone.
            health_check_interval=_PING_S,
            retry=Retry(NoBackoff(), 0),
        )
    except ValueError:
        raise NightwaveError("the Redis URL must be redis[s]://[:PASSWORD@]HOST[:PORT]") from None


class Notices:
    """Tells realtime of new blocks, and the API of new epochs. Redis may lose any of them."""

    def __init__(self, redis_url: str) -> None:
        self._redis = connect_redis(redis_url)
        self._read_up_to: dict[str, bytes] = {}
        self._rest_until_s = 0.0

    def announce_blocks(self, heads_us_by_shard: Mapping[int, Mapping[int, int]]) -> None:
        with self._pipeline() as pipeline:
            for shard, heads_us in heads_us_by_shard.items():
                entry = {"heads": json.dumps(list(heads_us.items()))}
                pipeline.xadd(_blocks_key(shard), entry, maxlen=_KEPT_ENTRIES)

    def await_blocks(self, shards: Collection[int], wait_s: float) -> list[tuple[int, int]]:
        """Wait for streams to gain blocks; returns each one's id and its latest block's end."""
        positions: Any = {k: self._read_up_to.get(k, b"0") for k in map(_blocks_key, shards)}
        try:
            reply: Any = self._redis.xread(positions, block=round(wait_s * 1000) or None)
        except RedisError:
            time.sleep(wait_s)
            return []
        heads = []
        for key, entries in reply:
            self._read_up_to[key.decode()] = entries[-1][0]
            heads += [tuple(pair) for _, entry in entries for pair in json.loads(entry[b"heads"])]
        return heads

    def announce_epochs(self, subjects: Collection[UUID]) -> None:
        """Tell the API which patients have new epochs, and which clinics."""
        if subjects:
            with self._pipeline() as pipeline:
                pipeline.publish(_LIVE_CHANNEL, b"".join(subject.bytes for subject in subjects))

    def subjects_with_new_epochs(self, wait_s: float) -> Iterator[list[UUID]]:
        """Yield what is announced, or [] after `wait_s` of quiet; ends when Redis goes away."""
        subscription: Any = self._redis.pubsub(ignore_subscribe_messages=True)
        with suppress(RedisError), subscription:
            subscription.subscribe(_LIVE_CHANNEL)
            while True:
                message = subscription.get_message(timeout=wait_s)
                data = message["data"] if message else b""
                firsts = range(0, len(data), _UUID_BYTES)
                yield [UUID(bytes=data[first : first + _UUID_BYTES]) for first in firsts]

    @contextmanager
    def _pipeline(self) -> Iterator[Any]:
        # As a transaction, or a reader would wake for the first shard and again for the rest.
        pipeline = self._redis.pipeline(transaction=True)
        yield pipeline
        # A Redis that times out must not cost every batch its timeout.
        if time.monotonic() >= self._rest_until_s:
            try:
                pipeline.execute()
            except RedisError:
                self._rest_until_s = time.monotonic() + _REST_S


def _blocks_key(shard: int) -> str:
    return f"nightwave:blocks:{shard}"
