"""What the commands that run a stack share: their options, and stopping on a signal."""

import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from nightwave_cli.output import err, out

DataDir = Annotated[Path | None, typer.Option(help="Where everything is kept.")]
Host = Annotated[str | None, typer.Option(help="Listen here, not on 127.0.0.1 alone.")]
Port = Annotated[int | None, typer.Option(min=1, max=65535, help="Of the pages and the API.")]


def environment(**flags: object) -> dict[str, str]:
    """This process's settings, with the flags that were given in their place."""
    from nightwave_platform.settings import with_secret_files

    given = {
        f"NIGHTWAVE_{name.upper()}": value for name, value in flags.items() if value is not None
    }
    return {
        **with_secret_files(),
        **{k: str(v.resolve() if isinstance(v, Path) else v) for k, v in given.items()},
    }


def announce(*lines: str) -> None:
    out.print("\n".join(lines), soft_wrap=True)


def interrupt_on_signals() -> None:
    """SIGTERM and a closed terminal act as Ctrl-C does, once: cleaning up is not interrupted."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        # Under nohup a closed terminal is meant to change nothing.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)


def wait_for_interrupt() -> None:
    """Sleep until Ctrl-C."""
    try:
        while True:
            time.sleep(3600)
    except KeyboardInterrupt:
        with suppress(OSError):
            err.print("Stopping.")


def local_time_zone() -> str:
    """This machine's IANA time zone, or UTC if it has none."""
    from tzlocal import get_localzone_name

    from nightwave_api.fields import time_zones

    with suppress(LookupError, ValueError):
        if (name := get_localzone_name()) in time_zones():
            return name
    return "UTC"
