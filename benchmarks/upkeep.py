"""Retention, an erasure and an upload, at the usual size and at ten times that.

None of them may hold a transaction or another device for longer because there is more to do.
"""

import io
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from itertools import count
from typing import Any

import edfio
import numpy as np
from sqlalchemy import delete, event, func, select, text
from sqlalchemy.orm import Session

from benchmarks._command import main
from benchmarks._load.clinic import BLOCK_S, RATE_HZ, FleetBed, add_beds
from benchmarks._load.radars import Radars
from benchmarks._load.signal import night_blocks, store_and_detect_nights
from nightwave import clock, wire
from nightwave.clock import DAY_US, HOUR_US, SECOND_US, to_us
from nightwave.errors import InputError
from nightwave_cli.client import Client
from nightwave_cli.foreground import interrupt_on_signals
from nightwave_cli.smoke import temporary_stack
from nightwave_cli.stack.stack import Stack
from nightwave_inference.housekeeping import run_housekeeping
from nightwave_lab.simulator import simulate_night
from nightwave_platform.store.tables import Chunk, Tile
from nightwave_platform.store.tables.tiles import TILE_US

_NIGHT_H = 8
_KEPT_DAYS = 30
_EEG_RATE_HZ = 256
_PATIENCE_S = 600
_LOOK_EVERY_S = 0.05
# Every hour of every night gets a copy of one real chunk, and every ten minutes of the day a tile.
_FILL = f"""
    WITH chunks AS (
        INSERT INTO chunks (stream_id, start_us, end_us, n_frames, data)
        SELECT :stream, at_us, at_us + {HOUR_US}, n_frames, data
        FROM (SELECT * FROM chunks WHERE stream_id = :model ORDER BY n_frames DESC LIMIT 1) AS one,
            generate_series(CAST(:from_us AS int8), :to_us - 1, {HOUR_US}) AS at_us
        WHERE at_us % {DAY_US} < {_NIGHT_H * HOUR_US}
    ), tiles AS (
        INSERT INTO tiles (stream_id, start_us, present)
        SELECT :stream, at_us, 0
        FROM generate_series(CAST(:from_us AS int8), :to_us - 1, {TILE_US}) AS at_us
    )
    UPDATE streams SET head_us = :head_us WHERE id = :stream
"""
_OLDEST_TRANSACTION_S = text("""
    SELECT coalesce(extract(epoch FROM max(clock_timestamp() - xact_start)), 0)::float8
    FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()
""")


def measure(nights: int = 36, beds: int = 3, upload_mb: int = 20) -> dict[str, Any]:
    """The options give the usual size: each bed's expired nights, and the file."""
    if min(nights, beds, upload_mb) < 1:
        raise InputError("--nights, --beds and --upload-mb are at least 1")
    interrupt_on_signals()
    results: dict[str, Any] = {"simulated": True}
    with temporary_stack(requests_per_min=100_000) as (stack, api):
        since = clock.now() - timedelta(days=10 * nights + _KEPT_DAYS + 2)
        (model,) = add_beds(stack, api, 1, since)
        hour_us = to_us(clock.now()) // HOUR_US * HOUR_US - DAY_US
        store_and_detect_nights(stack, model.stream_id, night_blocks(3600, hour_us, last=True))
        for name, times in (("usual", 1), ("ten_times", 10)):
            erased, neighbour, *expiring = add_beds(stack, api, 2 + beds, since)
            _fill(stack, model, expiring, times * nights)
            results[name] = _retention(stack)
            _fill(stack, model, [erased], times * nights)
            results[name] |= _erasure(api, erased, neighbour)
            results[name] |= _upload(stack, api, neighbour, times * upload_mb)
    return results


def _fill(stack: Stack, model: FleetBed, beds: Sequence[FleetBed], nights: int) -> None:
    """Give each bed so many nights from before the retention period."""
    head_us = to_us(clock.now()) // DAY_US * DAY_US
    end_us = head_us - _KEPT_DAYS * DAY_US
    span = {"from_us": end_us - nights * DAY_US, "to_us": end_us, "head_us": head_us}
    with stack.engine.begin() as connection:
        for bed in beds:
            connection.execute(
                text(_FILL), {"stream": bed.stream_id, "model": model.stream_id, **span}
            )
        connection.execute(text("ANALYZE chunks, tiles, streams"))


def _retention(stack: Stack) -> dict[str, float]:
    """Housekeeping until it is done, against the same rows deleted by one transaction."""
    settings = stack.settings.model_copy(update={"raw_retention_days": _KEPT_DAYS})
    before_us = to_us(clock.now()) - _KEPT_DAYS * DAY_US
    old = {Chunk: Chunk.end_us < before_us, Tile: Tile.start_us < before_us}
    with Session(stack.engine) as db:

        def rows() -> list[int]:
            return [
                db.execute(select(func.count()).where(each)).scalar_one() for each in old.values()
            ]

        chunks, tiles = rows()
        began_s = time.monotonic()
        for table, expired in old.items():
            db.connection().execute(delete(table).where(expired))
        at_once_s = time.monotonic() - began_s
        db.rollback()

        commits_s, runs_s = [time.monotonic()], [time.monotonic()]
        event.listen(db, "after_commit", lambda _: commits_s.append(time.monotonic()))
        again_in_s = 0.0
        while not again_in_s:
            again_in_s = run_housekeeping(db, settings, "")
            db.commit()
            runs_s.append(time.monotonic())
        return {
            "expired_chunks": chunks,
            "expired_tiles": tiles,
            "expired_rows_left": sum(rows()),
            "retention_s": round(runs_s[-1] - runs_s[0], 2),
            "retention_longest_run_s": round(max(np.diff(runs_s)), 2),
            "retention_longest_transaction_s": round(max(np.diff(commits_s)), 2),
            "one_delete_s": round(at_once_s, 2),
        }


def _erasure(api: Client, erased: FleetBed, neighbour: FleetBed) -> dict[str, float]:
    """How long a neighbour waits for acknowledgements while a streaming patient is erased."""
    (block,) = night_blocks(BLOCK_S * 24, to_us(clock.now()) - 12 * HOUR_US)[:1]
    numbers = count()
    with closing(Radars([erased.credentials, neighbour.credentials], _PATIENCE_S)) as radars:

        def acknowledged_in_s() -> float:
            seq = next(numbers)
            start_us = block.start_us + seq * BLOCK_S * SECOND_US
            message = wire.encode(replace(block, seq=seq, start_us=start_us))
            began_s = time.monotonic()
            for radar in range(len(radars)):
                radars.send(radar, seq, message)
            radars.run_until(lambda: (1, seq) not in radars.unacknowledged, _PATIENCE_S)
            return time.monotonic() - began_s

        calm_s = max(acknowledged_in_s() for _ in range(10))
        took_s, longest_s = _while(
            lambda: api.call("DELETE", f"/patients/{erased.patient_id}"), acknowledged_in_s
        )
    return {
        "erasure_s": round(took_s, 2),
        "neighbour_longest_ack_s": round(longest_s, 2),
        "undisturbed_longest_ack_s": round(calm_s, 2),
    }


def _upload(stack: Stack, api: Client, bed: FleetBed, size_mb: int) -> dict[str, float]:
    """The oldest open transaction while a sleep study arrives at 20 MB a second, and is stored."""
    duration_s = _NIGHT_H * 3600
    chest = simulate_night(0, duration_s=duration_s, rate_hz=RATE_HZ).recording.values
    signals = [edfio.EdfSignal(np.nan_to_num(chest).astype(float), RATE_HZ, label="Chest")]
    eeg = np.sin(np.arange(duration_s * _EEG_RATE_HZ) / 4)
    channels = max(1, round(size_mb * 1e6 / (2 * len(eeg))))
    signals += [edfio.EdfSignal(eeg, _EEG_RATE_HZ, label=f"EEG {n}") for n in range(channels)]
    file = io.BytesIO()
    edfio.Edf(signals).write(file)
    file.seek(0)

    def trickle() -> Iterator[bytes]:
        while piece := file.read(10**6):
            time.sleep(_LOOK_EVERY_S)
            yield piece

    def oldest_transaction_s() -> float:
        time.sleep(_LOOK_EVERY_S)
        with stack.engine.connect() as connection:
            return float(connection.execute(_OLDEST_TRANSACTION_S).scalar_one())

    path = f"/patients/{bed.patient_id}/uploads"
    query = {"filename": "study.edf", "start": (clock.now() - timedelta(days=3)).isoformat()}
    took_s, longest_s = _while(
        lambda: api.call("POST", path, params=query, content=trickle()), oldest_transaction_s
    )
    return {
        "upload_mb": round(file.tell() / 1e6),
        "upload_s": round(took_s, 2),
        "upload_longest_transaction_s": round(longest_s, 2),
    }


def _while(work: Callable[[], object], sample: Callable[[], float]) -> tuple[float, float]:
    """How long `work` takes, and the largest of the samples taken meanwhile."""

    def timed() -> float:
        began_s = time.monotonic()
        work()
        return time.monotonic() - began_s

    with ThreadPoolExecutor(1) as pool:
        task = pool.submit(timed)
        largest = sample()
        while not task.done():
            largest = max(largest, sample())
        return task.result(), largest


if __name__ == "__main__":
    main(__doc__, measure)
