"""He et al.'s (2025) regression of a sleep measure on a disease or drug, given age and sex."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.outliers_influence import variance_inflation_factor

from nightwave.errors import InputError
from nightwave.formats import read_table
from nightwave.sleep.statistics import SleepStatistics
from nightwave_lab.dataset import MANIFEST_FILE, details_of, find_nights
from nightwave_lab.labels import column_of, in_group, labels_in

Column = NDArray[np.float64]

MAX_VIF = 10
_FROM_REPORTS = (
    *(field.name for field in fields(SleepStatistics) if field.name != "sleep_bouts_min"),
    "ahi",
    "breathing_rate_per_min",
)
_FEW_PATIENTS = 10


def analyze_cohort(
    path: Path,
    measure: str,
    variable: str,
    *,
    model: str | None = None,
    on_night: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, Any]:
    """Regress `measure` on `variable`, age and sex.

    `measure` is a column; or, in a manifest, a figure that the model computes for each night.
    """
    path = path / MANIFEST_FILE if path.is_dir() else path
    table = read_table(path, expect=(measure, column_of(variable), "age", "sex"))
    rows = details_of(table)
    for needed in ("age", "sex", column_of(variable)):
        if not any(needed in row for row in rows):
            raise InputError(
                f"{path} has no filled column {needed!r}: it has {', '.join(table.names)}"
            )
    sex_name, sexes = _sexes(rows)
    terms = {
        variable: np.array([in_group(row, variable) for row in rows], float),
        "age": np.array([row.get("age") for row in rows], float),
        sex_name: sexes,
    }
    warnings, source = list(table.warnings), None
    if table.find("recording") and (model or not table.find(measure)):
        values, source = _from_recordings(path, measure, model, on_night, warnings)
    else:
        values = table.numbers(measure)
    patients = [row.get("patient", f"row {index}") for index, row in enumerate(rows)]
    fit = regress(values, terms, patients)
    return {
        "format_version": 1,
        "measure": measure,
        "variable": variable,
        "model": source,
        **fit,
        "warnings": warnings + fit["warnings"],
    }


def regress(values: Column, terms: Mapping[str, Column], patients: Sequence[str]) -> dict[str, Any]:
    """Least squares on the complete rows. The first term is the variable, of 0 and 1."""
    complete = np.isfinite(np.sum([values, *terms.values()], axis=0))
    values, groups = (
        values[complete],
        np.unique(np.array(patients)[complete], return_inverse=True)[1],
    )
    variable, exposed = next(iter(terms)), next(iter(terms.values()))[complete] == 1
    if exposed.all() or not exposed.any():
        raise InputError(
            f"{variable} must divide the cohort, and holds for {exposed.sum()} "
            f"of {len(exposed)} complete rows"
        )
    kept = {name: column[complete] for name, column in terms.items() if np.ptp(column[complete])}
    design = np.column_stack([np.ones(len(values)), *kept.values()])
    n_patients = int(groups.max()) + 1
    if n_patients <= design.shape[1]:
        raise InputError(f"{n_patients} patients are too few to fit {design.shape[1]} coefficients")
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError(f"one of {', '.join(kept)} follows exactly from the others")

    # Nights of one patient are not independent, and would make any effect look certain.
    clustered = n_patients < len(values)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if clustered else {}
    fit = OLS(values, design).fit(use_t=True, **errors)
    if not np.ptp(values) or fit.ssr < 1e-20 * fit.centered_tss:
        raise InputError("the measure is constant, or follows exactly from the terms")
    coefficients = {
        name: {
            "estimate": float(fit.params[index]),
            "standard_error": float(fit.bse[index]),
            "low": float(fit.conf_int()[index, 0]),
            "high": float(fit.conf_int()[index, 1]),
            "p_value": float(fit.pvalues[index]),
            "vif": float(variance_inflation_factor(design, index)) if index else None,
        }
        for index, name in enumerate(["intercept", *kept])
    }
    collinear = [name for name, term in coefficients.items() if (term["vif"] or 0) >= MAX_VIF]
    warnings = [f"Not adjusted for {name}: it does not vary." for name in terms if name not in kept]
    if collinear:
        warnings.append(
            f"The VIF of {' and '.join(collinear)} is {MAX_VIF} or more: "
            "their effects cannot be told apart."
        )
    if not complete.all():
        warnings.append(f"{(~complete).sum()} of {len(complete)} rows are incomplete and left out.")
    if (fewest := min(len(set(groups[side])) for side in (exposed, ~exposed))) < _FEW_PATIENTS:
        warnings.append(f"One side has few patients ({fewest}), so the interval is unreliable.")
    return {
        "rows": len(values),
        "patients": n_patients,
        "with_variable": {"rows": int(exposed.sum()), "mean": float(values[exposed].mean())},
        "without_variable": {"rows": int((~exposed).sum()), "mean": float(values[~exposed].mean())},
        "coefficients": coefficients,
        "r_squared": float(fit.rsquared),
        "clustered_by_patient": clustered,
        "vif_ok": not collinear,
        "warnings": warnings,
    }


def _sexes(rows: Sequence[Mapping[str, str]]) -> tuple[str, Column]:
    """The term for sex, named for the label that is 1: male, or the higher of two codes."""
    cells = [next(iter(labels_in(row, "sex")), None) for row in rows]
    labels = sorted({cell for cell in cells if cell})
    if {"female", "male"} & {*labels}:
        labels = ["female", "male"]
    if not 1 <= len(labels) <= 2:
        raise InputError(f"sex must be female and male, or two codes, not {', '.join(labels[:6])}")
    codes = [float(cell == labels[-1]) if cell in labels else np.nan for cell in cells]
    return f"sex={labels[-1]}", np.array(codes)


def _from_recordings(
    manifest: Path,
    measure: str,
    model: str | None,
    on_night: Callable[[int, int], None],
    warnings: list[str],
) -> tuple[Column, dict[str, str]]:
    # Imported here, as a table of figures needs no torch.
    from nightwave.analysis import analyze
    from nightwave.models.library import resolve_bundle

    if measure not in _FROM_REPORTS:
        raise InputError(f"{measure!r} is neither a column nor one of {', '.join(_FROM_REPORTS)}")
    bundle, nights = resolve_bundle(model), find_nights(manifest)
    values = []
    for night in nights:
        try:
            report = analyze(night.read(), bundle)
            if measure in report.unsupported:
                raise InputError(report.unsupported[measure])
            values.append((asdict(report.statistics) | dict(report))[measure])
        except (InputError, OSError) as error:
            values.append(None)
            warnings.append(f"Left out {night.name}: {error}")
        on_night(len(values), len(nights))
    return np.array(values, float), bundle.card.model_dump(include={"name", "version", "verdict"})
