"""The realtime service's loop."""

import time

import torch

from nightwave.models.library import resolve_bundle
from nightwave.runtime.health import serve_health
from nightwave.runtime.loop import keep_turning, stop_on_signal
from nightwave.runtime.notices import Notices
from nightwave.runtime.shards import ShardOwner
from nightwave.settings import Settings
from nightwave.store.database import Lock, connect
from nightwave_realtime.ward import Ward

# The longest that a lost notice delays an epoch.
_ROLL_CALL_EVERY_S = 2.0
_IDLE_S = 0.25
# Beds that fall due within this are staged in one batch.
_TURN_S = 0.2


def run(settings: Settings) -> None:
    torch.set_num_threads(1)
    stop = stop_on_signal()
    engine = connect(settings.database_url.get_secret_value())
    notices = Notices(settings.redis_url.get_secret_value())
    owner = ShardOwner(engine, Lock.REALTIME_MEMBER, Lock.REALTIME_SHARD)
    ward = Ward(engine, resolve_bundle())
    called_shards: frozenset[int] = frozenset()
    roll_call_at_s = 0.0

    def turn() -> bool:
        nonlocal ward, called_shards, roll_call_at_s
        began_s = time.monotonic()
        shards = owner.owned()
        all_known = ward.notice(notices.await_blocks(shards, 0 if ward.due() else _IDLE_S))
        if not all_known or shards != called_shards or began_s >= roll_call_at_s:
            if (bundle := resolve_bundle()) is not ward.bundle:
                ward = Ward(engine, bundle)
            ward.roll_call(shards)
            called_shards, roll_call_at_s = shards, began_s + _ROLL_CALL_EVERY_S
        if due := ward.due():
            notices.announce_epochs(ward.stage(due))
        # Only a backlog hurries; a batch's fixed cost is many times that of an epoch.
        if not ward.due():
            stop.wait(began_s + _TURN_S - time.monotonic())
        return True

    keep_turning(turn, serve_health(settings), stop)
    owner.close()
