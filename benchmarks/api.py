"""The everyday requests of a large clinic, against the same with a tenth of its patients.

Every patient has a year of reports, copies of one real analysis. Signal is stored for the nights
whose waveform is asked for.
"""

import random
import time
from collections.abc import Callable, Sequence
from datetime import timedelta
from uuid import UUID

import numpy as np
from sqlalchemy import select, text
from sqlalchemy.orm import Session

from benchmarks._command import main
from benchmarks._load.clinic import FleetBed, add_beds, bytes_on_disk, copy_signal
from benchmarks._load.signal import night_blocks, store_and_detect_nights
from nightwave import clock
from nightwave.clock import DAY_US, to_us
from nightwave_cli.client import Client, wait_for
from nightwave_cli.smoke import temporary_stack
from nightwave_cli.stack.stack import Stack
from nightwave_platform.store.tables import Night

_NIGHT_S = 8 * 3600
_WITH_SIGNAL = 20
# A day at a time, as a clinic's rows come, so that one patient's are scattered over the table.
_COPY_DAY = text("""
    WITH made AS (
        INSERT INTO nights (id, patient_id, stream_id, assignment_id, starts_at, ends_at, date,
                            is_main, closed, revision, signal_expired)
        SELECT gen_random_uuid(), a.patient_id, a.stream_id, a.id, n.starts_at - :ago,
               n.ends_at - :ago, n.date - :ago, true, true, 1, false
        FROM assignments a, nights n WHERE n.id = :night AND a.stream_id = ANY(:streams)
        RETURNING id
    )
    INSERT INTO revisions (id, night_id, number, summary, sleep_edges_s, body)
    SELECT gen_random_uuid(), made.id, 1, summary, sleep_edges_s, body
    FROM made, revisions WHERE night_id = :night
""")
_NAME_SAMPLES = text("""
    WITH made AS (
        UPDATE nights SET overview = model.overview FROM nights AS model
        WHERE model.id = :night AND nights.starts_at = model.starts_at
            AND nights.stream_id = ANY(:streams)
        RETURNING nights.id, nights.stream_id
    )
    UPDATE revisions
    SET samples = jsonb_set(model.samples, '{parts,0,stream_id}', to_jsonb(made.stream_id))
    FROM made, revisions AS model WHERE revisions.night_id = made.id AND model.night_id = :night
""")
_ALERT = text("""
    INSERT INTO alerts (id, patient_id, concern, urgency, reason)
    SELECT gen_random_uuid(), patient_id, 'high_ahi', 2, 'High AHI' FROM assignments
    WHERE stream_id = ANY(:streams) AND stream_id % 4 = 0 ON CONFLICT DO NOTHING
""")


def measure(patients: int = 1000, nights: int = 365, requests: int = 100) -> dict[str, object]:
    with temporary_stack(requests_per_min=10**6, access_token_s=86400) as (stack, api):
        since = clock.now() - timedelta(days=nights + 3)
        (model,) = add_beds(stack, api, 1, since)
        store_and_detect_nights(
            stack, model.stream_id, night_blocks(_NIGHT_S, to_us(clock.now()) - DAY_US, last=True)
        )
        with Session(stack.engine) as db:
            night_id = wait_for(
                "the report", lambda: db.scalar(select(Night.id).where(Night.revision == 1))
            )
        beds: list[FleetBed] = []
        p95_ms = []
        for size in (max(1, patients // 10), patients):
            added = add_beds(stack, api, size - len(beds), since)
            if not beds:
                copy_signal(stack, model.stream_id, [bed.stream_id for bed in added[:_WITH_SIGNAL]])
            _fill(stack, night_id, added, nights)
            beds += added
            p95_ms.append(
                _time_requests(api, beds, min(_WITH_SIGNAL, max(1, patients // 10)), requests)
            )
        with Session(stack.engine) as db:
            stored = bytes_on_disk(db, "nights", "revisions")
    tenth, whole = p95_ms
    return {
        "patients": patients,
        "reports": patients * nights,
        "stored_kb_per_report": round(stored / 1000 / (patients * nights), 1),
        "p95_ms": whole,
        "p95_ms_with_a_tenth": tenth,
        "whole_night_over_five_minutes": round(
            whole["waveform_whole_night"] / whole["waveform"], 2
        ),
        "times_slower_than_with_a_tenth": {
            name: round(whole[name] / tenth[name], 2) for name in whole
        },
    }


def _fill(stack: Stack, night_id: UUID, beds: Sequence[FleetBed], nights: int) -> None:
    streams = [bed.stream_id for bed in beds]
    with stack.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        for days_ago in reversed(range(nights)):
            connection.execute(
                _COPY_DAY, {"night": night_id, "streams": streams, "ago": timedelta(days_ago)}
            )
        connection.execute(_NAME_SAMPLES, {"night": night_id, "streams": streams[:_WITH_SIGNAL]})
        connection.execute(_ALERT, {"streams": streams})
        # What autovacuum and the checkpointer would long have done.
        connection.execute(text("VACUUM ANALYZE"))
        connection.execute(text("CHECKPOINT"))


def _time_requests(
    api: Client, beds: Sequence[FleetBed], with_signal: int, requests: int
) -> dict[str, float]:
    draw = random.Random(0)

    def patient(among: int = len(beds)) -> str:
        return f"/patients/{draw.choice(beds[:among]).patient_id}"

    def latest_night(among: int = len(beds)) -> str:
        return f"/nights/{api.get(f'{patient(among)}/nights', limit=1)['items'][0]['id']}"

    def close_up() -> str:
        from_s = draw.randrange(_NIGHT_S - 300)
        return f"{latest_night(with_signal)}/waveform?from_s={from_s}&to_s={from_s + 300}"

    paths: dict[str, Callable[[], str]] = {
        "worklist": lambda: "/worklist",
        "trend": lambda: f"{patient()}/trend?days=365",
        "report": lambda: f"{latest_night()}/report",
        "waveform": close_up,
        "waveform_whole_night": lambda: f"{latest_night(with_signal)}/waveform",
    }
    p95_ms = {}
    for name, choose in paths.items():
        taken_s = []
        for path in [choose() for _ in range(requests + 3)]:
            began_s = time.perf_counter()
            api.call("GET", path)
            taken_s.append(time.perf_counter() - began_s)
        p95_ms[name] = round(1000 * float(np.percentile(taken_s[3:], 95)), 1)
    return p95_ms


if __name__ == "__main__":
    main(__doc__, measure)
