"""The demo's beds, streaming over MQTT as nodes do."""

import secrets
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sqlalchemy import Engine, select
from sqlalchemy.orm import Session

from nightwave import clock
from nightwave.clock import HOUR_US, SECOND_US, to_us
from nightwave.wire.cutting import as_tracks, cut_tracks
from nightwave_api.devices.credentials import credentials_of
from nightwave_cli.demo.cast import Case
from nightwave_cli.demo.clinic import Demo, simulate
from nightwave_lab.simulator.day import whole_day
from nightwave_node.outbox import Outbox
from nightwave_node.uplink import Uplink
from nightwave_platform.runtime.mqtt import BrokerAddress
from nightwave_platform.settings import Settings
from nightwave_platform.store.tables import Assignment, Device, Stream

_BLOCK_S = 15
# Enough of the empty bed before tonight to show when its sleeper came.
_EVENING_US = HOUR_US // 2
# Longer than any absence within a night.
_BETWEEN_NIGHTS_US = 2 * HOUR_US


@contextmanager
def streaming(engine: Engine, settings: Settings, demo: Demo) -> Iterator[None]:
    """Stream each working bed for as long as the context lasts."""
    # The address that devices are told may be out of reach from here, as in a container.
    broker = BrokerAddress.parse(settings.mqtt_url.get_secret_value())
    near = {"host": broker.host, "port": broker.port, "tls": broker.tls}
    stop = threading.Event()
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="nightwave-demo-")))
        for case, patient_id in demo.patient_ids.items():
            with Session(engine) as db:
                own = select(Device, Stream.head_us).join(Stream).join(Assignment)
                bed = db.execute(own.filter_by(patient_id=patient_id, ends_at=None)).first()
            if bed is None or case.silent_days:
                continue
            (credentials,) = credentials_of(settings, [bed[0]])
            outbox = cleanup.enter_context(Outbox(folder / str(patient_id)))
            uplink = Uplink(
                credentials.model_copy(update=near), outbox, ca_file=settings.mqtt_ca_file
            )
            sleeper = threading.Thread(
                target=_sleep, args=(cleanup.enter_context(uplink), case, demo, bed[1], stop)
            )
            sleeper.start()
            cleanup.callback(sleeper.join)
            cleanup.callback(stop.set)
        yield


def _sleep(uplink: Uplink, case: Case, demo: Demo, head_us: int, stop: threading.Event) -> None:
    """Tonight so far at once, and from then on in real time, day after day."""
    now = clock.now()
    start, night = simulate(case, now.astimezone(demo.zone).date(), 0, demo.zone)
    start_us = head_us if head_us > to_us(now) - _BETWEEN_NIGHTS_US else to_us(start)
    start_us = max(head_us, min(start_us, to_us(now)), to_us(now) - 5 * HOUR_US)
    first_us = max(head_us, start_us - _EVENING_US)
    tracks = as_tracks(whole_day(night.recording, (start_us - first_us) / SECOND_US))
    while True:
        blocks = list(cut_tracks(tracks, secrets.randbits(48), first_us, _BLOCK_S, last=False))
        now_us = to_us(clock.now())
        # Together, since each write waits for the disk.
        uplink.outbox.put([block for block in blocks if block.end_us <= now_us])
        for block in (each for each in blocks if each.end_us > now_us):
            if stop.wait((block.end_us - to_us(clock.now())) / SECOND_US):
                return
            uplink.send(block)
        first_us = blocks[-1].end_us
