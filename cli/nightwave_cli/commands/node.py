"""`nightwave node`: the bedside agent."""

import logging
import signal
import threading
from datetime import datetime
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from nightwave_cli.output import JsonFlag, err, out, print_json, progress
from nightwave_cli.recording_options import Night

_Radar = Annotated[str, typer.Option(help="mr60bha2, ld6002, mr60bha1, r60abd1 or iwr6843.")]
_Port = Annotated[str, typer.Option(help="The radar's serial port; for iwr6843, the data port.")]
_Baud = Annotated[
    int | None,
    typer.Option(min=1, max=12_000_000, help="The port's rate.", show_default="the radar's"),
]
_ConfigPort = Annotated[
    str | None, typer.Option(help="For iwr6843: the port that takes the profile.")
]
_Profile = Annotated[Path | None, typer.Option(help="For iwr6843: the firmware's .cfg file.")]
_Credentials = Annotated[
    Path, typer.Option("--credentials", help="The JSON that provisioning the device gave.")
]
_OutboxPath = Annotated[
    Path | None,
    typer.Option("--outbox", help="Where unsent blocks wait.", show_default="in the data folder"),
]
_CaFile = Annotated[
    Path | None, typer.Option(help="Trust these certificates instead of the system's.")
]


def register(app: typer.Typer) -> None:
    node = typer.Typer(no_args_is_help=True, help="Send signals to the platform, as a device.")
    node.command("check")(_check)
    node.command("run")(_run)
    node.command("replay")(_replay)
    app.add_typer(node, name="node")


def _check(
    radar: _Radar,
    port: _Port,
    baud: _Baud = None,
    config_port: _ConfigPort = None,
    profile: _Profile = None,
    seconds: Annotated[int, typer.Option(min=1, max=86_400, help="How long to listen.")] = 30,
    as_json: JsonFlag = False,
) -> None:
    """Show a radar's live wave, and say what is wrong with it. Nothing is stored or sent."""
    from rich.live import Live
    from rich.text import Text

    from nightwave_node.check import Findings, check, draw

    def picture(findings: Findings) -> Text:
        rates = {"breathing": findings.breaths_per_min, "heart": findings.pulse_per_min}
        figures = [f"{name} {per_min:.0f}/min" for name, per_min in rates.items() if per_min]
        figures.append(f"{findings.samples_per_s:.1f} samples/s")
        figures.append(f"frame errors: {findings.frame_errors}")
        wave = draw(findings.wave, out.width - 1) or "Waiting for the wave."
        return Text(f"{wave}\n{', '.join(figures)}")

    # The findings say what the log would.
    logging.getLogger("nightwave_node").addHandler(logging.NullHandler())
    with Live(console=err, transient=True, auto_refresh=False) as live:
        findings = check(
            radar,
            port,
            seconds,
            lambda so_far: live.update(picture(so_far), refresh=True),
            baud=baud,
            config_port=config_port,
            profile=profile,
        )
    if as_json:
        figures = {name: value for name, value in vars(findings).items() if name != "wave"}
        print_json({"ok": not findings.problems} | figures)
    else:
        if len(findings.wave):
            out.print(picture(findings))
        for line in [f"Problem: {each}" for each in findings.problems] or ["The wave is good."]:
            out.print(line, soft_wrap=True)
    if findings.problems:
        raise typer.Exit(1)


def _run(
    radar: _Radar,
    port: _Port,
    credentials_file: _Credentials,
    baud: _Baud = None,
    config_port: _ConfigPort = None,
    profile: _Profile = None,
    outbox_path: _OutboxPath = None,
    outbox_mb: Annotated[
        int, typer.Option(min=1, help="Past this size the oldest blocks are dropped.")
    ] = 256,
    ca_file: _CaFile = None,
    trust_clock: Annotated[
        bool, typer.Option("--trust-clock", help="Do not wait for the clock to be synchronised.")
    ] = False,
) -> None:
    """Stream a serial radar until stopped."""
    from nightwave_node.credentials import read_credentials
    from nightwave_node.outbox import Outbox
    from nightwave_node.run import run

    logging.basicConfig(format="nightwave: %(message)s", level=logging.INFO)
    credentials = read_credentials(credentials_file)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread, because the handler may interrupt a wait that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    path = outbox_path or _default_outbox(credentials.device_id, "run")
    with Outbox(path, outbox_mb * 1024 * 1024) as outbox:
        run(
            radar,
            port,
            credentials,
            outbox,
            stop,
            baud=baud,
            config_port=config_port,
            profile=profile,
            ca_file=ca_file,
            trust_clock=trust_clock,
        )


def _replay(
    file: Annotated[Path, typer.Argument(help="A recording. All its signals are sent.")],
    credentials_file: _Credentials,
    speed: Annotated[
        float | None, typer.Option(help="Times real time.", show_default="as fast as possible")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="The first sample's time, in ISO 8601; local without a zone.",
            show_default="ends now; with --speed, begins now",
        ),
    ] = None,
    channel: Annotated[str | None, typer.Option(help="The channel or column to send.")] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The rate, where the file gives none.")
    ] = None,
    night: Night = None,
    outbox_path: _OutboxPath = None,
    ca_file: _CaFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Send a recording as if it were being measured. Run it again to resume."""
    from nightwave.formats import read_signal
    from nightwave_node.credentials import read_credentials
    from nightwave_node.outbox import Outbox
    from nightwave_node.replay import replay, tracks_to_send
    from nightwave_node.uplink import Uplink

    logging.basicConfig(format="nightwave: %(message)s")
    start_time = None if start is None else _parse_time(start)
    credentials = read_credentials(credentials_file)
    source = read_signal(file, channel=channel, rate_hz=rate, night=night)
    with (
        Outbox(outbox_path or _default_outbox(credentials.device_id, "replay")) as outbox,
        Uplink(credentials, outbox, ca_file=ca_file) as uplink,
    ):
        tracks = tracks_to_send(source, outbox)
        samples = {track.frames.kind.value: len(track.frames.values) for track in tracks}
        with progress("Sending", sum(samples.values())) as advance:
            sent = replay(source, uplink, start=start_time, speed=speed, on_progress=advance)
    if as_json:
        print_json(
            {
                "device_id": credentials.device_id,
                "samples_sent": sent,
                "rate_hz": source.rate_hz,
                "duration_s": source.duration_s,
                "samples_by_kind": samples,
            }
        )
    else:
        out.print(f"The platform has all {sent:,} samples ({source.duration_s / 60:,.1f} min).")


def _parse_time(text: str) -> datetime:
    from nightwave.errors import InputError

    try:
        return datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError) as error:
        raise InputError(f"--start takes a time like 2026-01-31T22:30Z, not {text!r}") from error


def _default_outbox(device_id: str, command: str) -> Path:
    from nightwave.paths import data_dir

    return data_dir() / "node" / f"{quote(device_id, safe='')}.{command}.sqlite"
