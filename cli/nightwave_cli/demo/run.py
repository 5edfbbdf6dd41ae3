"""The demo from start to Ctrl-C."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import Engine, func, select
from sqlalchemy.orm import Session

from nightwave.report import NOT_A_MEDICAL_DEVICE
from nightwave_cli import foreground
from nightwave_cli.client import wait_for
from nightwave_cli.demo.beds import streaming
from nightwave_cli.demo.clinic import (
    LOGINS,
    PAST_NIGHTS,
    Demo,
    open_demo,
    show_analysing,
    store_past,
)
from nightwave_cli.output import err, progress
from nightwave_cli.stack.stack import run_stack
from nightwave_platform.settings import load_settings
from nightwave_platform.store.database import connect
from nightwave_platform.store.tables import Night

_SERVERS = ("NIGHTWAVE_DATABASE_URL", "NIGHTWAVE_REDIS_URL", "NIGHTWAVE_MQTT_URL")


def run_demo(folder: Path | None, env: Mapping[str, str], attach_to: str | None) -> None:
    """Start the demo clinic, on a stack of its own or on the platform at `attach_to`."""
    with ExitStack() as running:
        if attach_to is None:
            folder = folder or Path(
                running.enter_context(tempfile.TemporaryDirectory(prefix="nightwave-"))
            )
            # Simulated patients get into a real database only by --attach.
            own = {"NIGHTWAVE_WORKERS": "2"} | {k: v for k, v in env.items() if k not in _SERVERS}
            with progress("Starting"):
                stack = running.enter_context(
                    run_stack(folder, own, usual_ports=True, say=err.print)
                )
            settings, engine, url = stack.settings, stack.engine, stack.url
        else:
            settings, url = load_settings(env), attach_to
            engine = connect(settings.database_url.get_secret_value())
        demo = open_demo(engine, url)
        running.enter_context(streaming(engine, settings, demo))
        foreground.announce(
            f"The demo clinic is at {settings.public_url or url}",
            *(f"  {role.capitalize() + ':':<11}{email}" for role, email in LOGINS.items()),
            f"  Password:  {demo.password}",
            f"Its patients are simulated. {NOT_A_MEDICAL_DEVICE} Ctrl-C stops it.",
        )
        if demo.is_new:
            foreground.announce(
                "It is still analysing its history: alerts and trends are not complete yet."
            )
            with progress("Analysing their past nights", PAST_NIGHTS) as advance:

                def all_reported() -> bool:
                    advance(reported := _reported(engine, demo))
                    return reported >= PAST_NIGHTS

                store_past(engine, url, demo, on_night=all_reported)
                wait_for("the reports", all_reported, timeout_s=1200)
            show_analysing(url, demo.password, is_analysing=False)
            foreground.announce(f"All {PAST_NIGHTS} past nights are reported.")
        foreground.wait_for_interrupt()


def _reported(engine: Engine, demo: Demo) -> int:
    theirs = Night.patient_id.in_(demo.patient_ids.values())
    with Session(engine) as db:
        return db.execute(select(func.count(Night.revision)).where(theirs)).scalar_one()
