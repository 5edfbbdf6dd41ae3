"""The ingest service's loop."""

import time

from nightwave.clock import SECOND_US
from nightwave_ingest import metrics
from nightwave_ingest.intake import take_in
from nightwave_ingest.subscriber import Subscriber
from nightwave_platform.runtime.health import serve_health
from nightwave_platform.runtime.loop import run_loop, stop_on_signal
from nightwave_platform.runtime.notices import Notices
from nightwave_platform.runtime.shards import ShardOwner
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import Lock, connect


def run(settings: Settings) -> None:
    engine = connect(settings.database_url.get_secret_value())
    notices = Notices(settings.redis_url.get_secret_value())
    owner = ShardOwner(engine, Lock.INGEST_MEMBER, Lock.INGEST_SHARD)
    subscriber = Subscriber(settings)

    def turn() -> bool:
        try:
            shards = owner.owned()
            batch = subscriber.gather(shards)
            if batch:
                receipt = take_in(engine, batch, settings.survey_every_s)
                metrics.LAG_S.observe(time.time() - batch[0].received_us / SECOND_US)
                notices.announce_blocks(receipt.heads_us_by_shard)
                for topic, ack in receipt.acks:
                    subscriber.acknowledge(topic, ack)
        except BaseException:
            # Whatever was not acknowledged comes again. Meanwhile nothing piles up for us at
            # the broker, and a replica that can do the work gets our shards.
            subscriber.close()
            owner.close()
            raise
        return subscriber.following(shards)

    run_loop(turn, serve_health(settings), stop_on_signal())
    subscriber.close()
    owner.close()
