"""Devices' MQTT credentials, and keeping the broker's list of them up to date.

The secrets are derived from the platform's key. The database therefore holds none of them, and a
broker that lost its state can be given them again.
"""

from collections.abc import Iterable
from functools import lru_cache

from sqlalchemy import Text, cast, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from nightwave import wire
from nightwave.errors import NightwaveError
from nightwave_api.devices.brokers import Broker
from nightwave_platform.runtime.mqtt import BrokerAddress
from nightwave_platform.settings import Settings, load_settings
from nightwave_platform.store.database import Lock, connect, lock_until_commit
from nightwave_platform.store.tables import Device


def credentials_of(settings: Settings, devices: Iterable[Device]) -> list[wire.Credentials]:
    """Derive each device's login and topics."""
    return _derived(settings, [(str(device.id), device.shard) for device in devices])


def _derived(settings: Settings, devices: Iterable[tuple[str, int]]) -> list[wire.Credentials]:
    broker = BrokerAddress.parse(settings.mqtt_public_url or settings.mqtt_url.get_secret_value())

    def one(name: str, shard: int) -> wire.Credentials:
        secret = settings.derive_key(f"device:{name}").hex()
        return wire.Credentials(
            device_id=name,
            host=broker.host,
            port=broker.port,
            tls=broker.tls,
            username=name,
            password=secret[:40],
            # 23 characters is all that MQTT 3.1.1 obliges a client library to take.
            client_id=secret[40:63],
            data_topic=wire.topic(shard, name, "data"),
            ack_topic=wire.topic(shard, name, "ack"),
            status_topic=wire.topic(shard, name, "status"),
        )

    return [one(name, shard) for name, shard in devices]


# The broker is checked every few seconds, and the devices seldom change.
_derived_last = lru_cache(maxsize=1)(_derived)


def active_credentials(db: Session, settings: Settings) -> list[wire.Credentials]:
    """The credentials of all devices that are not revoked, newest last."""
    # Only the first release's columns: a broker can start before the tables are upgraded.
    active = select(cast(Device.id, Text), Device.shard).where(Device.revoked_at.is_(None))
    rows = db.execute(active.order_by(Device.created_at, Device.id))
    return list(_derived_last(settings, tuple(map(tuple, rows))))


def credentials_if_at_hand() -> list[wire.Credentials]:
    """The active devices' credentials, for a broker that is about to start.

    Empty without the platform's settings, its database or its tables; the API then adds them.
    """
    try:
        settings = load_settings()
        engine = connect(settings.database_url.get_secret_value(), pool_size=1)
    except NightwaveError:
        return []
    try:
        with Session(engine) as db:
            return active_credentials(db, settings)
    except (DBAPIError, NightwaveError):
        return []
    finally:
        engine.dispose()


def sync_broker(db: Session, settings: Settings, broker: Broker) -> None:
    """Give the broker the list of active devices, with this transaction's own changes."""
    # The lock keeps another transaction's older list from reaching the broker after this one.
    lock_until_commit(db, Lock.BROKER)
    broker.admit_only(active_credentials(db, settings))
