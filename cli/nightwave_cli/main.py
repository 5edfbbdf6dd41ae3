"""Entry point: gathers the commands, and turns errors into one line on standard error."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from nightwave.errors import NightwaveError
from nightwave_cli import commands
from nightwave_cli.flags import with_flags

# The groups of `nightwave --help`, in its order. Under None are those that only deployments run.
_AUDIENCES = {
    "For a first look": ("demo", "simulate"),
    "For clinicians and researchers, on one night's file": ("analyze", "inspect", "stats"),
    "For installers": ("node",),
    "For operators": ("up", "smoke", "admin", "backup", "restore", "migrate", "serve"),
    "For researchers, on many nights": ("models", "evaluate", "train", "distill", "cohort"),
    None: ("prepare-mosquitto", "prepare-secrets"),
}


class _ByAudience(TyperGroup):
    """Lists the commands by who uses them."""

    def __init__(self, **attributes: Any) -> None:
        super().__init__(**attributes)
        audiences = {name: who for who, names in _AUDIENCES.items() for name in names}
        order = list(audiences)
        self.commands = dict(sorted(self.commands.items(), key=lambda pair: order.index(pair[0])))
        for name, command in self.commands.items():
            vars(command).update(rich_help_panel=audiences[name], hidden=audiences[name] is None)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(version("nightwave"))
        raise typer.Exit


def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Remote sleep care from a breathing signal."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=_ByAudience, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    try:
        # Not standalone, so that a usage error is one line like any other.
        sys.exit(build_app()(prog_name="nightwave", standalone_mode=False))
    except typer.TyperException as error:
        if message := " ".join(error.format_message().split()):
            typer.echo(f"nightwave: {message}", err=True)
        sys.exit(error.exit_code)
    except (NightwaveError, OSError) as error:
        sys.exit("nightwave: " + with_flags(error))
    except ModuleNotFoundError as error:
        sys.exit(
            f"nightwave: this command needs {error.name}, which is not installed; "
            "in a clone of Nightwave, run: pip install '.[lab]'"
        )
