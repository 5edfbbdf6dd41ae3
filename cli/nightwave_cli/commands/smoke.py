"""`nightwave smoke`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from nightwave.errors import NightwaveError
from nightwave_cli.foreground import interrupt_on_signals
from nightwave_cli.output import JsonFlag, out, print_json
from nightwave_cli.recording_options import Channel, Night, Rate


def register(app: typer.Typer) -> None:
    app.command()(smoke)


def smoke(
    file: Annotated[
        Path | None, typer.Argument(help="Without it, a simulated radar's whole day.")
    ] = None,
    channel: Channel = None,
    rate_hz: Rate = None,
    night: Night = None,
    as_json: JsonFlag = False,
) -> None:
    """Stream a night through a temporary full stack, and read it back."""
    from nightwave.formats import read_signal
    from nightwave.report import Report
    from nightwave_cli.report_view import print_report
    from nightwave_cli.smoke import expected_live_epochs, run_smoke
    from nightwave_lab.simulator import simulate_night
    from nightwave_lab.simulator.day import whole_day

    interrupt_on_signals()
    source = (
        whole_day(simulate_night(1, rate_hz=10).recording, before_s=10 * 3600)
        if file is None
        else read_signal(file, channel=channel, rate_hz=rate_hz, night=night)
    )
    result = run_smoke(source)
    if as_json:
        print_json(asdict(result))
    else:
        print_report(
            Report.model_validate(result.report),
            file.name if file else "The night of a simulated day",
        )
        out.print(
            f"\nSamples sent {result.samples_sent:,}, stored {result.samples_stored:,}; "
            f"live epochs received {result.live_epochs:,}."
        )
    if result.samples_stored != result.samples_sent:
        raise NightwaveError("the samples stored are not those that were sent")
    if result.live_epochs < expected_live_epochs(source):
        raise NightwaveError("not every epoch was staged live")
