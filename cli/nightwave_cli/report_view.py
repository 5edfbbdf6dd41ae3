"""A report in the terminal."""

from collections import Counter
from collections.abc import Iterable

from rich.table import Table
from rich.text import Text

from nightwave.display.figures import Figure, breathing_figures, sleep_figures
from nightwave.display.hypnogram import ROWS, stage_label
from nightwave.report import NOT_A_MEDICAL_DEVICE, Report
from nightwave.sleep.hypnogram import EPOCH_S, Stage
from nightwave_cli.output import out

_COLOURS = {Stage.WAKE: "yellow", Stage.REM: "magenta", Stage.LIGHT: "cyan", Stage.DEEP: "blue"}
_LABEL_WIDTH = 9
_MOST_COLUMNS = 110


def print_report(report: Report, title: str) -> None:
    source = " + ".join(report.channels) or report.sensor
    out.print(f"{title}  ({source})\n", style="bold")
    for line in _hypnogram(report, min(out.width - _LABEL_WIDTH - 1, _MOST_COLUMNS)):
        out.print(line, no_wrap=True)
    out.print()
    print_figures([*breathing_figures(report), Figure("", ""), *sleep_figures(report.statistics)])
    for warning in report.warnings:
        out.print(f"! {warning}", style="yellow")
    out.print(
        f"\nModel {report.model.name} {report.model.version}. {report.model.verdict}", style="dim"
    )
    out.print(NOT_A_MEDICAL_DEVICE, style="dim")


def print_figures(figures: Iterable[Figure]) -> None:
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column()
    table.add_column(justify="right", style="bold")
    table.add_column(style="dim")
    for figure in figures:
        table.add_row(*figure)
    out.print(table)


def _hypnogram(report: Report, width: int) -> list[Text]:
    """Each column shows the commonest stage of the epochs under it."""
    epochs = len(report.stages)
    width = min(max(width, 10), epochs)
    if not width:
        return []
    columns = [
        Counter(report.stages[at * epochs // width : (at + 1) * epochs // width]).most_common(1)[0][
            0
        ]
        for at in range(width)
    ]
    block, tick = ("█", "╵") if out.encoding.startswith("utf") else ("#", "|")
    span_s = epochs * EPOCH_S
    with_events = {int(event.onset_s / span_s * width) for event in report.events}
    rows = [
        (
            stage_label(row),
            "".join(block if stage is row else " " for stage in columns),
            _COLOURS.get(row, "dim"),
        )
        for row in (*ROWS, *({Stage.UNSCORED} & set(columns)))
    ]
    rows.append(
        ("Events", "".join(tick if at in with_events else " " for at in range(width)), "red")
    )
    axis = ""
    for hour in range(span_s // 3600 + 1):
        column = int(hour * 3600 / span_s * width)
        if len(axis) <= column <= width - 3:
            axis = f"{axis:<{column}}{hour}h "
    rows.append(("", axis, "dim"))
    return [
        Text.assemble(label.ljust(_LABEL_WIDTH), (marks, style)) for label, marks, style in rows
    ]
