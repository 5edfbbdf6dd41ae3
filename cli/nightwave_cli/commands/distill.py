"""`nightwave distill`."""

from pathlib import Path
from typing import Annotated

import typer

from nightwave_cli.lab_output import Device, Seed, phases, warn
from nightwave_cli.output import JsonFlag, out, print_json


def register(app: typer.Typer) -> None:
    app.command()(distill)


def distill(
    folder: Annotated[
        Path,
        typer.Option("--out", file_okay=False, help="For the teacher with its new live stager."),
    ],
    data: Annotated[
        Path | None,
        typer.Argument(help="A folder or manifest of recordings; by default the stored nights."),
    ] = None,
    teacher: Annotated[
        str | None, typer.Option(help="A full-night model; by default the one in use.")
    ] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most nights to read.")] = 500,
    steps: Annotated[int, typer.Option(min=1, help="Training steps.")] = 600,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Say in the card that the nights are simulated.")
    ] = False,
    seed: Seed = 0,
    device: Device = "auto",
    as_json: JsonFlag = False,
) -> None:
    """Train the live stager to agree with a full-night model, on nights without labels."""
    from nightwave.models.library import resolve_bundle
    from nightwave_lab.distillation import distill_bundle, readable_recordings
    from nightwave_lab.provenance import refuse_to_overwrite

    source = resolve_bundle(teacher)
    refuse_to_overwrite(source.card, folder)
    warnings: list[str] = []
    if data is None:
        from nightwave_cli.site import stored_recordings

        recordings = stored_recordings(limit)
    else:
        from nightwave_lab.dataset import find_nights, manifest_warnings

        nights = find_nights(data)[:limit]
        warnings += manifest_warnings(nights)
        simulated |= any(night.simulated for night in nights)
        recordings = readable_recordings(nights, warnings)
    with phases() as advance:
        bundle, figures = distill_bundle(
            recordings,
            source,
            simulated=simulated,
            steps=steps,
            seed=seed,
            device=device,
            on_progress=advance,
        )
    bundle.save(folder)
    if as_json:
        model = bundle.card.model_dump(include={"name", "version", "verdict"})
        print_json({"model": model, **figures, "warnings": warnings})
        return
    warn(warnings)
    out.print(bundle.card.verdict, soft_wrap=True)
    out.print(f"To make it the default: nightwave models use {folder}", soft_wrap=True)
