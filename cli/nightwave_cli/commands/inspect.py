"""`nightwave inspect`: what would be read from a file, and why."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from nightwave_cli import recording_options as options
from nightwave_cli.flags import flag, with_flags
from nightwave_cli.output import JsonFlag, out, print_json


def register(app: typer.Typer) -> None:
    app.command()(inspect)


def inspect(
    file: Annotated[Path, typer.Argument(help="A recording or a scoring.")],
    channel: options.Channel = None,
    rate_hz: options.Rate = None,
    scheme: options.Scheme = None,
    epoch_s: options.Epoch = None,
    column: options.Column = None,
    subject: options.Subject = None,
    night: options.Night = None,
    onset_column: options.OnsetColumn = None,
    end_column: options.EndColumn = None,
    duration_column: options.DurationColumn = None,
    labels: options.Labels = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what a file was recognised as, which channels and columns would be used, and why."""
    from nightwave.formats import inspect_file

    found = inspect_file(
        file,
        channel=channel,
        rate_hz=rate_hz,
        scheme=scheme,
        epoch_s=epoch_s,
        column=column,
        subject=subject,
        night=night,
        onset_column=onset_column,
        end_column=end_column,
        duration_column=duration_column,
        labels=options.label_meanings(labels),
    )
    if as_json:
        print_json(found.as_dict(flag))
        return
    out.print(f"Format: {found.format}" + (f", read as a {found.content}" if found.content else ""))
    if found.start:
        out.print(f"Start: {found.start.isoformat(' ', 'seconds')}")
    if found.duration_s is not None:
        out.print(f"Duration: {found.duration_s / 60:.1f} min")
    for each in found.nights:
        out.print(f"Night {each}")
    if found.channels:
        table = Table("Name", "Used as", "Rate", "Why", box=None, pad_edge=False)
        for use in found.channels:
            name = "".join(c if c.isprintable() else " " for c in use.label)
            rate = f"{use.rate_hz:g} Hz" if use.rate_hz else ""
            table.add_row(name, use.used_as or "left out", rate, use.reason)
        out.print(table)
    for warning in found.warnings:
        out.print(f"warning: {with_flags(warning)}", soft_wrap=True)
    if found.problem:
        out.print(f"Cannot be read yet: {with_flags(found.problem)}", soft_wrap=True)
