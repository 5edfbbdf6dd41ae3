"""What the commands that train and evaluate print alike."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

from nightwave_cli.flags import with_flags
from nightwave_cli.output import err, progress

Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same model.")]
Device = Annotated[str, typer.Option(help="auto, cpu, cuda or another of torch's devices.")]


@contextmanager
def phases() -> Iterator[Callable[[str, int, int], None]]:
    """One bar after another; yields a function of the phase, the amount done and the total."""
    with ExitStack() as shown:
        bars: dict[str, Callable[[float], None]] = {}

        def advance(phase: str, done: int, total: int) -> None:
            if phase not in bars:
                shown.close()
                bars[phase] = shown.enter_context(progress(phase, total or None))
            bars[phase](done)

        yield advance


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        err.print(with_flags(warning), style="yellow", soft_wrap=True)
