"""`nightwave models`: list, fetch and choose models."""

from pathlib import Path
from typing import Annotated

import typer

from nightwave_cli.output import JsonFlag, out, print_json, progress


def list_models(as_json: JsonFlag = False) -> None:
    """Show the installed models, and which one is in use."""
    from nightwave.models import library

    cards, in_use = library.installed_cards(), library.name_in_use()
    if as_json:
        models = {name: card.model_dump(mode="json") for name, card in cards.items()}
        print_json({"in_use": in_use, "models": models})
        return
    for name, card in cards.items():
        out.print(f"{name}{' (in use)' if name == in_use else ''}", style="bold")
        out.print(f"  Version {card.version}; fills {', '.join(card.parts)}")
        out.print(f"  Trained on: {card.trained_on}\n  {card.verdict}", soft_wrap=True)


def pull(
    name: Annotated[str, typer.Argument(help="The model to fetch: wav2sleep.")],
    folder: Annotated[
        Path | None,
        typer.Option("--from", help="A folder with config.yaml and state_dict.pth, not the hub."),
    ] = None,
    revision: Annotated[
        str | None,
        typer.Option(
            help="A branch, tag or commit; by default the pinned one, whose hash is checked."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fetch a published model and install it as a bundle."""
    from nightwave.errors import InputError
    from nightwave.models import library, wav2sleep_import

    if name != "wav2sleep":
        raise InputError(f"cannot pull {name!r}: only wav2sleep can be pulled")
    if folder and revision:
        raise InputError("--revision chooses on the hub, and does not go with --from")
    with progress(f"Fetching {name}"):
        bundle = (
            wav2sleep_import.from_folder(folder) if folder else wav2sleep_import.from_hub(revision)
        )
        library.install(bundle)
    if as_json:
        print_json(bundle.card.model_dump(mode="json"))
    else:
        out.print(f"Installed {name} {bundle.card.version}.")
        out.print(f"To make it the default: nightwave models use {name}")


def use(
    model: Annotated[
        str, typer.Argument(help="An installed model, a bundle's folder or 'bundled'.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Choose the model that `analyze` and the workers use from the next night on."""
    from nightwave.models import library

    name = library.use(model)
    if as_json:
        print_json({"in_use": name})
    else:
        out.print(f"Using {name}. {library.resolve_bundle().card.verdict}")


def register(app: typer.Typer) -> None:
    models = typer.Typer(no_args_is_help=True, help="List, fetch and choose models.")
    models.command("list")(list_models)
    models.command()(pull)
    models.command()(use)
    app.add_typer(models, name="models")
