"""`nightwave stats`: the statistics of a scored night."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from nightwave_cli import recording_options as options
from nightwave_cli.flags import with_flags
from nightwave_cli.output import JsonFlag, err, print_json


def register(app: typer.Typer) -> None:
    app.command()(stats)


def stats(
    hypnogram: Annotated[
        Path, typer.Argument(help="A scoring: CSV, TSV, text, xlsx, EDF+ or XML.")
    ],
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
    """Print the sleep statistics of a scored night."""
    from nightwave.display.figures import sleep_figures
    from nightwave.errors import InputError
    from nightwave.formats import read_scoring
    from nightwave.sleep.events import EventKind
    from nightwave.sleep.statistics import sleep_statistics
    from nightwave_cli.report_view import print_figures

    scoring = read_scoring(
        hypnogram,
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
    if scoring.hypnogram is None:
        kinds = Counter(event.kind for event in scoring.events or ())
        raise InputError(
            f"{hypnogram.name}: it holds {kinds.total()} breathing events "
            f"({kinds[EventKind.APNEA]} apneas, {kinds[EventKind.HYPOPNEA]} hypopneas) and no "
            "sleep stages"
        )
    for warning in scoring.warnings:
        err.print(f"warning: {with_flags(warning)}", soft_wrap=True)
    statistics = sleep_statistics(scoring.hypnogram)
    if as_json:
        print_json(asdict(statistics))
    else:
        print_figures(sleep_figures(statistics))
