"""The evaluation page's plots, each as the address of an embedded SVG image."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Pairs = Sequence[tuple[float, float]]

_INK, _BLUE, _ORANGE, _GREY = "#1b2433", "#2563a8", "#c2620a", "#8893a3"


def _axes(x_label: str, y_label: str = "", height: float = 3.1) -> tuple[Figure, Axes]:
    figure = Figure((4.2, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _embedded(figure: Figure) -> str:
    svg = io.BytesIO()
    # Text stays text, so the browser's fonts supply the letters that matplotlib's lack.
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "nightwave"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def confusion(agreement: Mapping[str, Any]) -> str:
    """A confusion matrix, shaded by each row's shares so that a rare class shows as clearly."""
    counts = np.array(agreement["confusion"])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    figure, axes = _axes("Model", "Reference")
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1, edgecolors="white")
    labels = ["REM" if label == "rem" else label.capitalize() for label in agreement["labels"]]
    middles = np.arange(len(labels)) + 0.5
    axes.set_xticks(middles, labels)
    axes.set_yticks(middles, labels)
    axes.invert_yaxis()
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.55 else _INK
        axes.text(column + 0.5, row + 0.5, f"{count:,}", ha="center", va="center", color=colour)
    return _embedded(figure)


def scatter(pairs: Pairs, label: str) -> str:
    figure, axes = _axes(f"Reference {label}", f"Model {label}")
    top = 1.05 * max(float(np.max(pairs)), 5)
    axes.plot([0, top], [0, top], color=_GREY, linewidth=1)
    axes.scatter([a for a, _ in pairs], [b for _, b in pairs], s=16, color=_BLUE, alpha=0.7)
    return _embedded(figure)


def bland_altman(pairs: Pairs, errors: Mapping[str, Any], label: str) -> str:
    figure, axes = _axes(f"Mean {label}", "Model minus reference")
    axes.axhline(0, color=_GREY, linewidth=0.8)
    for key, style in (("bias", "-"), ("lower_limit", "--"), ("upper_limit", "--")):
        if errors[key] is not None:
            axes.axhline(errors[key], color=_ORANGE, linestyle=style, linewidth=1)
    axes.scatter(np.mean(pairs, axis=1), np.diff(pairs), s=16, color=_BLUE, alpha=0.7)
    return _embedded(figure)


def roc(positive: Sequence[bool], scores: Sequence[float]) -> str:
    order = np.argsort(scores)[::-1]
    hits, ranked = np.asarray(positive)[order], np.asarray(scores)[order]
    last_of_tie = np.append(np.diff(ranked) != 0, True)
    false, true = (
        np.append(0, np.cumsum(side)[last_of_tie] / side.sum()) for side in (~hits, hits)
    )
    figure, axes = _axes("1 - specificity", "Sensitivity")
    axes.plot([0, 1], [0, 1], color=_GREY, linewidth=1)
    axes.plot(false, true, color=_BLUE)
    return _embedded(figure)


def survival(curves: Mapping[str, Any], everybody: Mapping[str, Any]) -> str:
    figure, axes = _axes("Mean sleep bout (min)", "Share of nights with longer bouts")
    for side, colour in (("reference", _BLUE), ("model", _ORANGE)):
        times = [0, *curves[side]["times"]]
        share, low, high = ([1, *curves[side][key]] for key in ("share", "low", "high"))
        axes.step(times, share, where="post", color=colour, label=side.capitalize())
        axes.fill_between(times, low, high, step="post", color=colour, alpha=0.12, linewidth=0)
    longest = max(everybody[side]["times"][-1] for side in ("reference", "model"))
    axes.set_xlim(0, 1.05 * max(longest, 1))
    axes.legend(frameon=False)
    return _embedded(figure)


def group_accuracies(groups: Mapping[str, Any]) -> str:
    shown = {name: group for name, group in groups.items() if group["accuracy"] is not None}
    figure, axes = _axes("Staging accuracy, with its 95% interval", height=0.8 + 0.3 * len(shown))
    for row, group in enumerate(shown.values()):
        if interval := group["accuracy_interval"]:
            axes.plot(interval, [row, row], color=_BLUE, linewidth=1)
        axes.plot(group["accuracy"], row, "o", color=_BLUE)
    axes.set_yticks(range(len(shown)), [name[:24] for name in shown], parse_math=False)
    axes.set(xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5))
    return _embedded(figure)
