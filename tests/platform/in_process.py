"""The platform inside the test's own process, on a real PostgreSQL.

The API serves on a thread. A device's messages go straight to ingest's code, and jobs run when a
test waits for something. No broker, Redis or live staging takes part: a test that needs one of
them is marked `whole_stack`.
"""

import socket
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import uvicorn
from sqlalchemy import delete, func, update

from nightwave import wire
from nightwave_api.app import create_app
from nightwave_api.context import Context
from nightwave_inference.work import do_next_job
from nightwave_ingest.intake import Message, take_in
from nightwave_migrations import migrate
from nightwave_platform.settings import Settings
from nightwave_platform.store.jobs import JobKind
from nightwave_platform.store.tables import Job

# By the time that a test waits, every search is due and every device has fallen silent.
_AT_ONCE_S = 1e-6


class InProcess:
    """Stands where a test would otherwise have a `Stack`."""

    def __init__(self, settings, engine):
        self.settings, self.engine, self.url = settings, engine, settings.public_url

    def catch_up(self):
        """Run the jobs that are due, and have failed ones tried again without their pause."""
        while do_next_job(self.engine, self.settings):
            pass
        with self.engine.begin() as db:
            db.execute(
                update(Job).where(Job.kind != JobKind.HOUSEKEEPING).values(due_at=func.now())
            )

    def forget_jobs(self):
        with self.engine.begin() as db:
            db.execute(delete(Job))


class DirectDevice:
    """A device whose messages reach ingest without a broker."""

    def __init__(self, platform, credentials):
        self._platform, self.id = platform, credentials.device_id

    def _deliver(self, channel, payloads):
        messages = [Message(self.id, channel, each, time.time_ns() // 1000) for each in payloads]
        return [ack for _, ack in take_in(self._platform.engine, messages, _AT_ONCE_S).acks]

    def report(self, status):
        self._deliver("status", [status.encode()])

    def ask(self, payload):
        (ack,) = self._deliver("data", [payload.encode() if isinstance(payload, str) else payload])
        return ack

    def send(self, blocks):
        acks = self._deliver("data", [wire.encode(block, "float32") for block in blocks])
        assert not any(ack.refused for ack in acks)
        stored = {(ack.boot, seq) for ack in acks for seq in ack.seqs}
        assert stored == {(block.boot, block.seq) for block in blocks}

    def close(self):
        pass


@contextmanager
def run_in_process(database_url, **given):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        settings = Settings(
            database_url=database_url,
            redis_url="redis://unused.invalid",
            mqtt_url="mqtt://nightwave:unused@unused.invalid",
            secret_key="k" * 32,
            port=port,
            public_url=f"http://127.0.0.1:{port}",
            survey_every_s=_AT_ONCE_S,
            night_settle_s=_AT_ONCE_S,
            **given,
        )
        context = Context(settings)
        context.broker = SimpleNamespace(admit_only=lambda devices: None)
        migrate(context.engine)
        config = uvicorn.Config(
            create_app(context), log_config=None, access_log=False, timeout_keep_alive=75
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield InProcess(settings, context.engine)
        finally:
            server.should_exit = True
            thread.join()
            context.engine.dispose()
