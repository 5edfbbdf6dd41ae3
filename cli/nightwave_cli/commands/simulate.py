"""`nightwave simulate`."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from nightwave.errors import InputError
from nightwave_cli.output import out

_RATE_HZ = 10
_BEDTIME_H = 22


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    file: Annotated[Path, typer.Argument(help="The EDF file to write. It must not exist yet.")],
    ahi: Annotated[float, typer.Option(help="Events an hour, roughly; up to 150.")] = 40,
    hours: Annotated[float, typer.Option(help="The time in bed, up to 14.")] = 8,
    oximeter: Annotated[bool, typer.Option("--oximeter", help="Add SpO2 and pulse.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Each gives another sleeper.")] = 2,
) -> None:
    """Write a simulated night under a radar, with its true stages and events."""
    from nightwave.formats import write_edf
    from nightwave.signal.recording import Sensor, SignalKind
    from nightwave_lab.simulator import Profile, simulate_night

    if file.suffix.lower() != ".edf":
        raise InputError(f"a simulated night is written as EDF, so {file} must end in .edf")
    if file.exists():
        raise InputError(f"{file} exists already; give another name")
    if not 0.1 <= hours <= 14:
        raise InputError(f"--hours is from 0.1 to 14, not {hours:g}")
    signals = (SignalKind.BREATHING, SignalKind.SPO2, SignalKind.PULSE) if oximeter else ()
    length = timedelta(seconds=round(hours * 3600))
    night = simulate_night(
        seed,
        Profile(ahi=ahi),
        duration_s=length.total_seconds(),
        rate_hz=_RATE_HZ,
        sensor=Sensor.RADAR,
        signals=signals,
    )
    # The latest night that is over, since the platform takes no signal from the future.
    latest = datetime.now() - length - timedelta(hours=_BEDTIME_H)
    start = latest.replace(hour=_BEDTIME_H, minute=0, second=0, microsecond=0)
    recording = replace(night.recording, start=start)
    write_edf(file, recording, hypnogram=night.hypnogram, events=night.events, simulated=True)
    out.print(f"Wrote {file}: {hours:g} simulated hours, with {len(night.events)} events.")
