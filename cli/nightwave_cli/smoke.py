"""One recording through a temporary full stack, the way a real night goes."""

import asyncio
import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

from sqlalchemy import Engine, select
from sqlalchemy.orm import Session
from websockets.asyncio.client import connect

from nightwave import clock
from nightwave.analysis.limits import Stays
from nightwave.errors import NightwaveError
from nightwave.paths import models_dir
from nightwave.signal.frames import Frames
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import EPOCH_S, whole_epochs
from nightwave.wire.cutting import as_tracks
from nightwave_api.clinics.service import create_first_admin
from nightwave_cli.client import Client, wait_for
from nightwave_cli.output import progress
from nightwave_cli.stack.stack import Stack, run_stack
from nightwave_node.outbox import Outbox
from nightwave_node.replay import replay
from nightwave_node.uplink import Uplink
from nightwave_platform.store.signal.blocks import count_frames
from nightwave_platform.store.tables import Stream

_PATIENCE_S = 180


@dataclass(frozen=True)
class SmokeResult:
    """What went into the stack, and what came out."""

    samples_sent: int
    samples_stored: int
    live_epochs: int
    report: dict[str, Any]


@contextmanager
def temporary_stack(**settings: object) -> Iterator[tuple[Stack, Client]]:
    """Run a stack in a temporary folder, and sign its admin in.

    It never touches the servers that the environment names.
    """
    env = {f"NIGHTWAVE_{name.upper()}": str(value) for name, value in settings.items()}
    env.setdefault("NIGHTWAVE_MODELS_DIR", str(models_dir().resolve()))
    with ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="nightwave-")))
        with progress("Starting a temporary stack"):
            stack = running.enter_context(run_stack(folder, env))
        yield stack, first_admin(stack.engine, stack.url)


def first_admin(engine: Engine, url: str) -> Client:
    """Give a new platform its clinic and its admin, and sign them in."""
    with Session(engine) as session, session.begin():
        admin = create_first_admin(session, "admin@localhost", "Temporary clinic", "UTC")
    if admin is None:
        raise NightwaveError("a temporary stack needs an empty database")
    return Client(url, admin.email, admin.password)


def run_smoke(source: Recording | Frames) -> SmokeResult:
    """Stream a recording over MQTT, watch it live, and fetch its report."""
    start = clock.now().replace(microsecond=0) - timedelta(seconds=source.duration_s // 1 + 1)
    # A whole day goes in the node's own blocks, of an epoch each.
    block_s = EPOCH_S if source.duration_s > Stays.LONGEST_RECORDING.total_seconds() else 5
    with temporary_stack() as (stack, api), tempfile.TemporaryDirectory() as folder:
        patient_id = api.post("/patients", name="Smoke test", simulated=True)["id"]
        credentials = api.new_bed(patient_id, "Smoke test", start)
        with (
            Outbox(Path(folder) / "outbox") as outbox,
            Uplink(credentials, outbox) as uplink,
            progress(
                "Streaming", sum(len(track.frames.values) for track in as_tracks(source))
            ) as advance,
        ):
            sent = replay(source, uplink, start=start, block_s=block_s, on_progress=advance)
        live_epochs = asyncio.run(_watch(api, patient_id, expected_live_epochs(source)))
        with progress("Analysing"):
            night = wait_for(
                "the report", lambda: _longest_night(stack, api, patient_id), _PATIENCE_S
            )
        with Session(stack.engine) as session:
            stored = count_frames(session, session.execute(select(Stream.id)).scalar_one())
        return SmokeResult(sent, stored, live_epochs, api.get(f"/nights/{night['id']}/report"))


def expected_live_epochs(source: Recording | Frames) -> int:
    """How many epochs of a recording can be staged live: those that its breathing covers."""
    breathing = (track for track in as_tracks(source) if track.frames.kind.shows_breathing)
    return min((whole_epochs(track.frames.duration_s) for track in breathing), default=0)


async def _watch(api: Client, patient_id: str, expected: int) -> int:
    """Count the distinct live epochs that arrive, until all have or they stop coming.

    This is websockets' asyncio client, because its threaded one can hang on TLS 1.3.
    """
    seen: set[str] = set()
    async with connect(api.live_url, proxy=None) as socket:
        await socket.send(json.dumps({"token": api.token, "patient_ids": [patient_id], "after": 0}))
        news_s = time.monotonic()
        with progress("Staging live", expected) as advance:
            while len(seen) < expected and time.monotonic() - news_s < _PATIENCE_S / 2:
                message = await asyncio.wait_for(socket.recv(), _PATIENCE_S)
                if epochs := json.loads(message)["epochs"]:
                    seen |= {epoch["start_at"] for epoch in epochs}
                    news_s = time.monotonic()
                    advance(len(seen))
    return len(seen)


def _longest_night(stack: Stack, api: Client, patient_id: str) -> dict[str, Any] | None:
    with Session(stack.engine) as session:
        if not detection_is_done(session):
            return None
    nights = api.get(f"/patients/{patient_id}/nights")["items"]
    if not nights:
        raise NightwaveError("the recording was stored, but no night was found in it")
    for night in nights:
        if night["status"] == "failed":
            raise NightwaveError(f"the analysis failed: {night['error']}")
    if any(night["status"] != "ready" for night in nights):
        return None
    longest: dict[str, Any] = max(nights, key=lambda night: night["summary"]["duration_s"])
    return longest


def detection_is_done(session: Session) -> bool:
    """Whether night detection has gone through every block that is stored."""
    pending = Stream.changed_from_us.is_not(None) | Stream.survey_from_us.is_not(None)
    return session.scalar(select(Stream.id).where(pending).limit(1)) is None
