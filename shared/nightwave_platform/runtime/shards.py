"""Sharing the shards among a service's replicas through advisory locks.

Owning a shard only divides the work. Every write is idempotent, so it does no harm when two
replicas briefly believe that they own the same one.
"""

import time

from prometheus_client import Gauge
from sqlalchemy import Connection, Engine, func, select, text
from sqlalchemy.exc import DBAPIError

from nightwave.wire import SHARDS
from nightwave_platform.store.database import Lock

_EVERY_S = 1.0
_OWNED = Gauge("nightwave_shards_owned", "Shards that this replica owns")
_MEMBERS = text("""
    SELECT count(*), count(*) FILTER (WHERE pid < pg_backend_pid()) FROM pg_locks
    WHERE locktype = 'advisory' AND classid = :member AND objsubid = 2 AND granted
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
""")


class ShardOwner:
    """Holds this replica's share of the shards, on a connection of its own."""

    def __init__(self, engine: Engine, member: Lock, shard: Lock) -> None:
        self._engine, self._member, self._shard = engine, int(member), int(shard)
        self._connection: Connection | None = None
        self._owned: set[int] = set()
        self._next_s = 0.0

    def owned(self) -> frozenset[int]:
        """This replica's shards, after taking or yielding some if the replicas have changed."""
        if time.monotonic() >= self._next_s:
            try:
                self._rebalance(self._connection or self._join())
            except DBAPIError:
                self.close()
                raise
            finally:
                _OWNED.set(len(self._owned))
            self._next_s = time.monotonic() + _EVERY_S
        return frozenset(self._owned)

    def close(self) -> None:
        self._owned.clear()
        if self._connection is not None:
            # Back in the pool, the connection would keep its locks.
            self._connection.invalidate()
            self._connection.close()
            self._connection = None

    def _join(self) -> Connection:
        self._connection = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        self._connection.execute(select(func.pg_advisory_lock_shared(self._member, 0)))
        return self._connection

    def _rebalance(self, connection: Connection) -> None:
        members, rank = connection.execute(_MEMBERS, {"member": self._member}).one()
        wanted = set(range(rank, SHARDS, members))
        for shard in self._owned - wanted:
            connection.execute(select(func.pg_advisory_unlock(self._shard, shard)))
            self._owned.remove(shard)
        for shard in wanted - self._owned:
            if connection.scalar(select(func.pg_try_advisory_lock(self._shard, shard))):
                self._owned.add(shard)
