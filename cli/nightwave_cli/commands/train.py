"""`nightwave train`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from nightwave.errors import InputError
from nightwave_cli.lab_output import Device, Seed, phases, warn
from nightwave_cli.output import JsonFlag, out, print_json


def register(app: typer.Typer) -> None:
    app.command()(train)


def train(
    recipe: Annotated[
        str | None, typer.Argument(help="Leave it out to list the recipes and their options.")
    ] = None,
    data: Annotated[Path | None, typer.Argument(help="A folder of nights, or a manifest.")] = None,
    folder: Annotated[
        Path | None,
        typer.Option("--out", file_okay=False, help="For the model and its checkpoints."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="An option of the recipe; repeatable."),
    ] = None,
    seed: Seed = 0,
    device: Device = "auto",
    as_json: JsonFlag = False,
) -> None:
    """Train a model on your own nights. Run it again to go on after an interruption."""
    if recipe is None:
        _list_recipes(as_json)
        return
    if folder is None:
        raise InputError("say with --out FOLDER where the model goes")
    options = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {setting!r}")
        options[name.strip().replace("-", "_")] = value

    from nightwave_lab.recipes import Job, run_recipe

    # The card may be shared, so it gets no path of this machine.
    shown = {
        name: Path(value).name if name == "model" else value for name, value in options.items()
    }
    words = ["nightwave", "train", recipe, *["DATA"] * bool(data), "--seed", str(seed)]
    words += [word for name, value in shown.items() for word in ("--set", f"{name}={value}")]
    with phases() as advance:
        job = Job(folder, data, seed, device, shlex.join(words), advance)
        summary = run_recipe(recipe, job, options)
    if not job.writes:
        return
    (folder / "training.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
    if as_json:
        print_json(summary)
        return
    warn(summary.get("warnings", ()))
    if "model" in summary:
        out.print(summary["model"]["verdict"], soft_wrap=True)
    out.print(f"Wrote {folder}; training.json there has the figures.", soft_wrap=True)


def _list_recipes(as_json: bool) -> None:
    from nightwave_lab.recipes import load_recipe, recipe_names

    recipes = {}
    for name in recipe_names():
        module = load_recipe(name)
        fields = module.Options.model_fields
        recipes[name] = {
            "about": (module.__doc__ or "").partition("\n")[0],
            "required": [key for key, field in fields.items() if field.is_required()],
            "defaults": {key: f.default for key, f in fields.items() if not f.is_required()},
        }
    if as_json:
        print_json({"recipes": recipes})
        return
    for name, recipe in recipes.items():
        options = [f"{key}=REQUIRED" for key in recipe["required"]]
        options += [f"{k}={'' if v is None else v}" for k, v in dict(recipe["defaults"]).items()]
        out.print(name, style="bold")
        out.print(recipe["about"])
        out.print("  ".join(options), style="dim", end="\n\n")
