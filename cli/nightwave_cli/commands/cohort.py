"""`nightwave cohort`."""

from pathlib import Path
from typing import Annotated

import typer

from nightwave_cli.lab_output import phases, warn
from nightwave_cli.output import JsonFlag, out, print_json


def register(app: typer.Typer) -> None:
    app.command()(cohort)


def cohort(
    table: Annotated[Path, typer.Argument(help="A table or manifest with age and sex.")],
    measure: Annotated[
        str, typer.Option(help="A column, or a report's figure such as rem_latency_min.")
    ],
    variable: Annotated[
        str, typer.Option(help="The disease or drug: a column of yes and no, or COLUMN=LABEL.")
    ],
    model: Annotated[
        str | None, typer.Option(help="Computes the measure from a manifest's recordings.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Regress a sleep measure on a disease or drug, adjusted for age and sex."""
    from rich.table import Table

    from nightwave.display.figures import number
    from nightwave_lab.cohort import analyze_cohort

    with phases() as advance:
        fit = analyze_cohort(
            table,
            measure,
            variable,
            model=model,
            on_night=lambda done, total: advance("Analysing", done, total),
        )
    if as_json:
        print_json(fit)
        return
    out.print(f"{measure}: {fit['rows']} rows of {fit['patients']} patients")
    terms = Table("Term", "Estimate", "95% interval", "p", "VIF", box=None, pad_edge=False)
    for name, term in fit["coefficients"].items():
        terms.add_row(
            name,
            f"{term['estimate']:.4g}",
            f"{term['low']:.4g} to {term['high']:.4g}",
            f"{term['p_value']:.2g}",
            number(term["vif"], digits=2),
        )
    out.print(terms)
    if fit["model"]:
        out.print(f"Estimated by {fit['model']['name']}. {fit['model']['verdict']}", soft_wrap=True)
    warn(fit["warnings"])
