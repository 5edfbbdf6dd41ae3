"""The realtime service's loop."""

import math
import time

import torch

from nightwave.models.library import resolve_bundle
from nightwave_platform.runtime.health import serve_health
from nightwave_platform.runtime.loop import run_loop, stop_on_signal
from nightwave_platform.runtime.notices import Notices
from nightwave_platform.runtime.shards import ShardOwner
from nightwave_platform.settings import Settings
from nightwave_platform.store.database import Lock, connect
from nightwave_realtime.ward import Ward

# The longest that a lost notice delays an epoch. While notices come, many beds are read less often.
_REFRESH_EVERY_S = 2.0
_REFRESHED_BEDS_PER_S = 200
_IDLE_S = 0.5
# Beds that fall due within this are staged in one batch.
_TURN_S = 0.2


def run(settings: Settings) -> None:
    """Stage the beds of this replica's shards until a signal stops it."""
    torch.set_num_threads(1)
    stop = stop_on_signal()
    engine = connect(settings.database_url.get_secret_value())
    notices = Notices(settings.redis_url.get_secret_value())
    owner = ShardOwner(engine, Lock.REALTIME_MEMBER, Lock.REALTIME_SHARD)
    ward = Ward(engine, resolve_bundle())
    known_shards: frozenset[int] = frozenset()
    refreshed_s = heard_s = -math.inf

    def turn() -> bool:
        nonlocal ward, known_shards, refreshed_s, heard_s
        began_s = time.monotonic()
        shards = owner.owned()
        heads_us = notices.await_blocks(shards, 0 if ward.due() else _IDLE_S)
        all_known = ward.notice(heads_us)
        if heads_us:
            heard_s = began_s
        is_heard = began_s - heard_s < _REFRESH_EVERY_S
        every_s = max(_REFRESH_EVERY_S, is_heard * len(ward) / _REFRESHED_BEDS_PER_S)
        if not all_known or shards != known_shards or began_s >= refreshed_s + every_s:
            if (bundle := resolve_bundle()) is not ward.bundle:
                ward = Ward(engine, bundle)
            ward.refresh_beds(shards)
            known_shards, refreshed_s = shards, began_s
        if due := ward.due():
            notices.announce_epochs(ward.stage(due))
        # Only a backlog hurries; a batch's fixed cost is many times that of an epoch.
        if not ward.due():
            stop.wait(began_s + _TURN_S - time.monotonic())
        return True

    run_loop(turn, serve_health(settings), stop)
    owner.close()
