"""How long a ward's live view stands still when one of two replicas dies."""

import json
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from websockets.sync.client import connect

from benchmarks._faults import ward
from nightwave import wire
from nightwave.signal.recording import Recording
from nightwave.sleep.hypnogram import EPOCH_S
from nightwave_cli.client import Client
from nightwave_cli.output import progress
from nightwave_cli.stack.stack import Stack
from nightwave_node.outbox import Outbox
from nightwave_node.replay import replay
from nightwave_node.uplink import Uplink

# An epoch a second.
_SPEED = EPOCH_S
_WATCH_S = 15
_SHARDED = ("ingest", "realtime")


def measure(stack: Stack, api: Client, *, seed: int) -> dict[str, Any]:
    beds = ward.beds_of_both_replicas(api)
    night = Recording(ward.simulated(seed, 3 * 3600), ward.RATE_HZ)
    # By patient: when each epoch came, and when it began.
    seen: dict[str, list[tuple[float, datetime]]] = defaultdict(list)
    stop = threading.Event()

    def stream(bed: ward.AssignedDevice) -> None:
        with (
            TemporaryDirectory() as folder,
            Outbox(Path(folder) / "outbox") as outbox,
            Uplink(bed.credentials, outbox) as uplink,
        ):
            replay(night, uplink, start=ward.EVENING, speed=_SPEED, stop=stop)

    def watch() -> None:
        hello = {"token": api.token, "patient_ids": [bed.patient_id for bed in beds], "after": 0}
        with connect(api.live_url, proxy=None) as socket:
            socket.send(json.dumps(hello))
            while not stop.is_set():
                for epoch in json.loads(socket.recv(60))["epochs"]:
                    start = datetime.fromisoformat(epoch["start_at"])
                    seen[epoch["patient_id"]].append((time.monotonic(), start))

    def longest_pause_s(from_s: float) -> float:
        """Of any bed, from then until a while from now."""
        time.sleep(_WATCH_S)
        pauses_s = [
            later_s - earlier_s
            for bed in beds
            for earlier_s, later_s in pairwise(
                [*(at_s for at_s, _ in seen[bed.patient_id]), time.monotonic()]
            )
            if later_s > from_s
        ]
        return round(max(pauses_s, default=_WATCH_S), 1)

    results: dict[str, Any] = {}
    with (
        progress("Killing one of two replicas"),
        ward.replicas(stack, *_SHARDED) as second,
        ThreadPoolExecutor(len(beds) + 1) as pool,
    ):
        for replica in second.values():
            ward.await_shards(replica.ops_port, wire.SHARDS // 2)
        tasks = [pool.submit(watch), *(pool.submit(stream, bed) for bed in beds)]
        try:
            results["undisturbed_live_pause_s"] = longest_pause_s(time.monotonic())
            for kind, replica in second.items():
                replica.process.kill()
                killed_s = time.monotonic()
                ward.await_shards(stack.state.ports[f"{kind}-ops"], wire.SHARDS)
                results[f"{kind}_takeover_s"] = round(time.monotonic() - killed_s, 1)
                results[f"{kind}_live_pause_s"] = longest_pause_s(killed_s)
        finally:
            stop.set()
        for task in tasks:
            task.result()
    gaps = sum(
        (later - earlier).total_seconds() != EPOCH_S
        for epochs in seen.values()
        for (_, earlier), (_, later) in pairwise(epochs)
    )
    return results | {"takeover_live_epochs": sum(map(len, seen.values())), "takeover_gaps": gaps}
