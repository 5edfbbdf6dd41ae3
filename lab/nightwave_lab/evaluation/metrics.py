"""Agreement between a reference and an estimate. None is a figure the data do not define."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from nightwave.sleep.hypnogram import SCORED_STAGES

Confusion = NDArray[np.int64]


def confusion(
    reference: Sequence[Hashable] | NDArray[np.generic],
    estimate: Sequence[Hashable] | NDArray[np.generic],
    labels: Sequence[Hashable] = SCORED_STAGES,
) -> Confusion:
    """Counts, a row per reference label. A pair with another label (unscored) is left out."""
    place = {label: index for index, label in enumerate(labels)}
    counts = np.zeros((len(labels), len(labels)), np.int64)
    for expected, found in zip(reference, estimate, strict=True):
        if expected in place and found in place:
            counts[place[expected], place[found]] += 1
    return counts


def accuracy(counts: Confusion) -> float | None:
    return float(np.trace(counts) / counts.sum()) if counts.any() else None


def kappa(counts: Confusion) -> float | None:
    """Cohen's kappa; undefined when both sides use one and the same label throughout."""
    if not counts.any():
        return None
    shares = counts / counts.sum()
    chance = shares.sum(axis=0) @ shares.sum(axis=1)
    return float((np.trace(shares) - chance) / (1 - chance)) if chance < 1 else None


def f1_scores(counts: Confusion) -> list[float | None]:
    """The F1 score of each label; undefined for a label that neither side uses."""
    return _shares(2 * np.diag(counts), counts.sum(axis=0) + counts.sum(axis=1))


def macro_f1(counts: Confusion) -> float | None:
    return mean(f1_scores(counts))


def sensitivities(counts: Confusion) -> list[float | None]:
    return _shares(np.diag(counts), counts.sum(axis=1))


def mean(values: Sequence[float | None]) -> float | None:
    """The mean of the values that are defined."""
    defined = [value for value in values if value is not None]
    return float(np.mean(defined)) if defined else None


def auroc(positive: ArrayLike, scores: ArrayLike) -> float | None:
    """The chance that a positive outscores a negative, ties counting half."""
    is_positive = np.asarray(positive, bool)
    positives, negatives = int(is_positive.sum()), int((~is_positive).sum())
    if not positives or not negatives:
        return None
    ranks = stats.rankdata(np.asarray(scores, float))[is_positive]
    return float((ranks.sum() - positives * (positives + 1) / 2) / (positives * negatives))


@dataclass(frozen=True)
class Icc:
    """An intraclass correlation with its 95% interval."""

    value: float
    # The 95% interval.
    low: float | None
    high: float | None


def icc(*raters: ArrayLike) -> Icc | None:
    """ICC(2,1): two-way random effects, absolute agreement, single measures.

    The interval is McGraw and Wong's, with Satterthwaite's degrees of freedom.
    """
    ratings = np.column_stack([np.asarray(rater, float) for rater in raters])
    n, k = ratings.shape
    if n < 3 or np.ptp(ratings) == 0:
        return None
    ratings -= ratings.mean()
    ratings /= np.abs(ratings).max()
    row_means, column_means = ratings.mean(axis=1), ratings.mean(axis=0)
    between_rows, between_raters = k * row_means.var(ddof=1), n * column_means.var(ddof=1)
    error = np.square(ratings - row_means[:, None] - column_means).sum() / ((n - 1) * (k - 1))
    value = (between_rows - error) / (
        between_rows + (k - 1) * error + k * (between_raters - error) / n
    )
    with np.errstate(all="ignore"):
        a = k * value / (n * (1 - value))
        b = 1 + a * (n - 1)
        freedom = (a * between_raters + b * error) ** 2 / (
            (a * between_raters) ** 2 / (k - 1) + (b * error) ** 2 / ((n - 1) * (k - 1))
        )
        rest = k * between_raters + (k * n - k - n) * error
        factors = 1 / stats.f.ppf(0.975, n - 1, freedom), stats.f.ppf(0.975, freedom, n - 1)
        low, high = (
            n * (f * between_rows - error) / (rest + n * f * between_rows) for f in factors
        )
    return Icc(float(value), _finite(low), _finite(high))


@dataclass(frozen=True)
class Errors:
    """Errors of the estimate minus the reference, with a Bland-Altman plot's bias and limits."""

    n: int
    mae: float | None = None
    rmse: float | None = None
    bias: float | None = None
    lower_limit: float | None = None
    upper_limit: float | None = None
    pearson_r: float | None = None


def errors(reference: ArrayLike, estimate: ArrayLike) -> Errors:
    expected, found = np.asarray(reference, float), np.asarray(estimate, float)
    differences = found - expected
    n = len(differences)
    if not n:
        return Errors(0)
    bias = float(differences.mean())
    reach = 1.96 * float(differences.std(ddof=1)) if n > 1 else np.nan
    varies = n > 2 and expected.std() > 0 and found.std() > 0
    return Errors(
        n,
        mae=float(np.abs(differences).mean()),
        rmse=float(np.sqrt(np.square(differences).mean())),
        bias=bias,
        lower_limit=_finite(bias - reach),
        upper_limit=_finite(bias + reach),
        pearson_r=_finite(np.corrcoef(expected, found)[0, 1]) if varies else None,
    )


@dataclass(frozen=True)
class Survival:
    """A step curve: the share that lasts longer than each time, with its 95% band."""

    times: list[float]
    share: list[float]
    low: list[float]
    high: list[float]
    median: float | None


def kaplan_meier(durations: ArrayLike, ended: ArrayLike | None = None) -> Survival:
    """The Kaplan-Meier curve with Greenwood's band; `ended` is False for a censored duration."""
    times = np.asarray(durations, float)
    if not len(times):
        return Survival([], [], [], [], None)
    seen = np.ones(len(times), bool) if ended is None else np.asarray(ended, bool)
    steps, place = np.unique(times, return_inverse=True)
    ends = np.bincount(place, weights=seen)
    at_risk = np.bincount(place)[::-1].cumsum()[::-1]
    share = np.cumprod(1 - ends / at_risk)
    # Where nobody is left the share is 0, and so is its variance.
    reach = 1.96 * share * np.sqrt(np.cumsum(ends / (at_risk * np.maximum(at_risk - ends, 1))))
    halved = steps[share <= 0.5 + 1e-12]
    return Survival(
        steps.tolist(),
        share.tolist(),
        np.clip(share - reach, 0, 1).tolist(),
        np.clip(share + reach, 0, 1).tolist(),
        float(halved[0]) if len(halved) else None,
    )


def _shares(parts: Confusion, wholes: Confusion) -> list[float | None]:
    return [float(a / b) if b else None for a, b in zip(parts, wholes, strict=True)]


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
