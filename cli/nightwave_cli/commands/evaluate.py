"""`nightwave evaluate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from nightwave.errors import InputError
from nightwave_cli.lab_output import warn
from nightwave_cli.output import JsonFlag, out, print_json, progress
from nightwave_cli.recording_options import Channel


def register(app: typer.Typer) -> None:
    app.command()(evaluate)


def evaluate(
    data: Annotated[Path, typer.Argument(help="A folder of scored nights, or a manifest.")],
    model: Annotated[str | None, typer.Option(help="The model; by default the one in use.")] = None,
    channel: Channel = None,
    live: Annotated[bool, typer.Option("--live", help="Evaluate the causal stager.")] = False,
    unseen: Annotated[
        bool, typer.Option("--unseen", help="Only patients the model was not trained or tuned on.")
    ] = False,
    one_signal: Annotated[
        bool, typer.Option("--one-signal", help="Hide airflow and oximetry, as with a radar.")
    ] = False,
    folder: Annotated[
        Path, typer.Option("--out", file_okay=False, help="For evaluation.json and .html.")
    ] = Path("evaluation"),
    as_json: JsonFlag = False,
) -> None:
    """Compare a model with reference scorings, and write the figures and a page of plots."""
    from nightwave_lab.dataset import find_nights

    nights = find_nights(data)

    from nightwave.models.library import resolve_bundle
    from nightwave_cli.report_view import print_figures
    from nightwave_lab.evaluation.compare import cards_used, compare_nights
    from nightwave_lab.evaluation.page import evaluation_html, exposure, headline
    from nightwave_lab.evaluation.summary import summarize

    bundle = resolve_bundle(model)
    with progress("Evaluating", len(nights)) as advance:
        comparisons, left_out = compare_nights(
            nights,
            bundle,
            channel=channel,
            live=live,
            only_unseen=unseen,
            one_signal=one_signal,
            on_night=advance,
        )
    if not comparisons:
        name, cause = next(iter(left_out.items()))
        raise InputError(f"none of the {len(nights)} nights can be evaluated; {name}: {cause}")
    summary = summarize(
        comparisons, cards_used(bundle, live=live), left_out, live=live, one_signal=one_signal
    )

    folder.mkdir(parents=True, exist_ok=True)
    document = json.dumps(summary, indent=2, allow_nan=False)
    (folder / "evaluation.json").write_text(document + "\n", "utf-8")
    (folder / "evaluation.html").write_text(
        evaluation_html(summary, comparisons), "utf-8", "replace"
    )
    if as_json:
        print_json(summary)
        return
    out.print(f"{bundle.card.name} {bundle.card.version}. {exposure(summary)}", soft_wrap=True)
    print_figures(headline(summary))
    warn(summary["warnings"])
    out.print(f"Wrote {folder / 'evaluation.html'} and evaluation.json", soft_wrap=True)
