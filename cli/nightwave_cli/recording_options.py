"""The options of commands that read a recording or a scoring."""

from typing import Annotated

import typer

from nightwave.errors import InputError

Channel = Annotated[
    str | None, typer.Option(help="The breathing channel, or two joined by a comma.")
]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="Samples a second, if the file lacks times."),
]
Night = Annotated[
    str | None,
    typer.Option(metavar="N", help="One of several nights: its number, or the date it begins."),
]
Scheme = Annotated[
    str | None, typer.Option(help="What bare stage numbers mean, such as aasm or nsrr.")
]
Epoch = Annotated[
    float | None, typer.Option("--epoch", help="Seconds in an epoch, for a list without times.")
]
Column = Annotated[str | None, typer.Option(help="The column of stages, where there are several.")]
Subject = Annotated[
    str | None, typer.Option(help="The subject, scorer or device, where a file holds several.")
]
OnsetColumn = Annotated[str | None, typer.Option(help="The column with each row's start.")]
EndColumn = Annotated[str | None, typer.Option(help="The column with each row's end.")]
DurationColumn = Annotated[str | None, typer.Option(help="The column with each row's duration.")]
Labels = Annotated[
    list[str] | None,
    typer.Option(
        "--label",
        metavar="LABEL=MEANING",
        help="What one of the file's labels means: a stage, an event or 'ignore'. Repeatable.",
    ),
]


def label_meanings(pairs: list[str] | None) -> dict[str, str]:
    """The values of `--label` as a mapping."""
    if odd := [pair for pair in pairs or () if "=" not in pair]:
        raise InputError(f"--label takes LABEL=MEANING, such as NREM=light, not {odd[0]!r}")
    return {pair.rpartition("=")[0]: pair.rpartition("=")[2].strip() for pair in pairs or ()}
