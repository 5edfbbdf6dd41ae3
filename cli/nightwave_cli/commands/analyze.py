"""`nightwave analyze`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nightwave.errors import InputError
from nightwave_cli.flags import with_flags
from nightwave_cli.imports import heavy_imports
from nightwave_cli.output import JsonFlag, err, print_json, progress
from nightwave_cli.recording_options import Channel, Night, Rate

if TYPE_CHECKING:
    from nightwave.signal.recording import Recording


def register(app: typer.Typer) -> None:
    app.command()(analyze)


def analyze(
    file: Annotated[Path, typer.Argument(help="A recording of breathing, oximetry or a radar.")],
    channel: Channel = None,
    rate_hz: Rate = None,
    night: Night = None,
    others: Annotated[
        list[Path] | None,
        typer.Option("--with", metavar="OTHER", help="A second device's file of the same night."),
    ] = None,
    age_years: Annotated[
        float | None,
        typer.Option("--age", metavar="YEARS", min=0, max=120, help="The sleeper's age."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(help="An installed model, or a bundle's folder.")
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Stage with the causal model.")] = False,
    html: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Also write a self-contained report here.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Stage a recording and estimate its AHI, with no server."""
    from nightwave.formats import read_recording

    if html is not None and html.exists() and html.samefile(file):
        raise InputError("--html names the recording itself; give the report another name")
    with progress("Analysing"):
        recording = read_recording(file, channel=channel, rate_hz=rate_hz, night=night)
        for other in others or ():
            recording = _joined(recording, other)
        recording = replace(
            recording,
            warnings=tuple(map(with_flags, recording.warnings)),
            age_years=recording.age_years if age_years is None else age_years,
        )
        # Only now, so that a file that cannot be read is refused without waiting for torch.
        with heavy_imports():
            from nightwave import analysis
            from nightwave.models.library import resolve_bundle

        report = analysis.analyze(recording, resolve_bundle(model), live=live)
    if html is not None:
        from nightwave.display.html import report_html

        html.write_text(report_html(report, file.name), encoding="utf-8", errors="replace")
        err.print(f"Wrote {html}")
    if as_json:
        print_json(report.model_dump(mode="json"))
    else:
        from nightwave_cli.report_view import print_report

        print_report(report, file.name)


def _joined(recording: "Recording", other: Path) -> "Recording":
    """The recording with a second device's file; of several nights in that, the nearest."""
    from nightwave.formats import inspect_file, read_recording
    from nightwave.signal.alignment import attach

    night = None
    if recording.start is not None:
        start = recording.start.replace(tzinfo=None)
        apart = {
            each.number: abs(each.start.replace(tzinfo=None) - start)
            for each in inspect_file(other).nights
            if each.start
        }
        night = min(apart, key=apart.__getitem__, default=None)
    return attach(recording, read_recording(other, night=night), other.name)
