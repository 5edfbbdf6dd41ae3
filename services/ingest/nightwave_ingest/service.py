"""The ingest service's loop."""

import math
import time

from nightwave.clock import SECOND_US
from nightwave_ingest import metrics
from nightwave_ingest.intake import Message, take_in
from nightwave_ingest.subscriber import Subscriber
from nightwave_platform.runtime.health import serve_health
from nightwave_platform.runtime.loop import run_loop, stop_on_signal
from nightwave_platform.runtime.notices import Notices
from nightwave_platform.runtime.shards import ShardOwner
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import Lock, connect

# Messages that have waited this long for a busy stream are dropped, and their devices resend them.
_LONGEST_WAIT_US = 10 * SECOND_US
_MOST_WAITING_BYTES = 16 * 2**20
# After a failure, only a commit shows that the database works again, or this long with no work.
_DOUBT_S = 30


def run(settings: Settings) -> None:
    """Store and acknowledge the messages of this replica's shards until told to stop."""
    engine = connect(settings.database_url.get_secret_value())
    notices = Notices(settings.redis_url.get_secret_value())
    owner = ShardOwner(engine, Lock.INGEST_MEMBER, Lock.INGEST_SHARD)
    subscriber = Subscriber(settings)
    waiting: list[Message] = []
    failed_s = -math.inf

    def store(batch: list[Message]) -> None:
        nonlocal waiting, failed_s
        try:
            receipt = take_in(engine, waiting + batch, settings.survey_every_s)
        except BaseException:
            waiting, failed_s = [], time.monotonic()
            raise
        if receipt.heads_us_by_shard:
            failed_s = -math.inf
        if batch:
            metrics.LAG_S.observe(time.time() - batch[0].received_us / SECOND_US)
        notices.announce_blocks(receipt.heads_us_by_shard)
        subscriber.acknowledge(receipt.acks)
        waiting = _worth_keeping(receipt.postponed)

    def turn() -> bool:
        try:
            shards = owner.owned()
            if (batch := subscriber.gather(shards)) or waiting:
                store(batch)
        except BaseException:
            # Whatever was not acknowledged comes again. Meanwhile nothing piles up for us at
            # the broker, and a replica that can do the work gets our shards.
            subscriber.close()
            owner.close()
            raise
        return subscriber.following(shards) and time.monotonic() - failed_s > _DOUBT_S

    run_loop(turn, serve_health(settings), stop_on_signal())
    subscriber.close()
    owner.close()


def _worth_keeping(postponed: list[Message]) -> list[Message]:
    """The oldest messages that can wait for the next turn, within bounds of time and memory."""
    kept, room = [], _MOST_WAITING_BYTES
    oldest_us = time.time_ns() // 1000 - _LONGEST_WAIT_US
    for message in postponed:
        if message.received_us >= oldest_us and room > 0:
            kept.append(message)
            room -= max(len(message.payload), 4096)
    metrics.count(deferred=len(postponed) - len(kept))
    return kept
