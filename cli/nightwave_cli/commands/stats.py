"""`nightwave stats`: the statistics of a scored night."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from nightwave_cli.flags import with_flags
from nightwave_cli.output import JsonFlag, err, print_json


def register(app: typer.Typer) -> None:
    app.command()(stats)


def stats(
    hypnogram: Annotated[
        Path, typer.Argument(help="A scoring: CSV, TSV, text, xlsx, EDF+ or XML.")
    ],
    scheme: Annotated[
        str | None, typer.Option(help="What bare stage numbers mean, such as aasm or nsrr.")
    ] = None,
    epoch: Annotated[
        float | None, typer.Option(help="Seconds in an epoch, for a list without times.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(help="The column of stages, where there are several.")
    ] = None,
    subject: Annotated[
        str | None, typer.Option(help="Whose night, where a table holds several.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Print the sleep statistics of a scored night."""
    from nightwave.display.figures import sleep_figures
    from nightwave.errors import InputError
    from nightwave.formats import read_scoring
    from nightwave.sleep.statistics import sleep_statistics
    from nightwave_cli.report_view import print_figures

    scoring = read_scoring(hypnogram, scheme=scheme, epoch_s=epoch, column=column, subject=subject)
    if scoring.hypnogram is None:
        count = len(scoring.events or ())
        raise InputError(f"{hypnogram.name}: it holds {count} breathing events and no sleep stages")
    for warning in scoring.warnings:
        err.print(f"warning: {with_flags(warning)}", soft_wrap=True)
    statistics = sleep_statistics(scoring.hypnogram)
    if as_json:
        print_json(asdict(statistics))
    else:
        print_figures(sleep_figures(statistics))
