"""The options of commands that read a recording."""

from typing import Annotated

import typer

Channel = Annotated[
    str | None, typer.Option(help="The breathing channel, or two joined by a comma.")
]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="Samples a second, if the file lacks times."),
]
