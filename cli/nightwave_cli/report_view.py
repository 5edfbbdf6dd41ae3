"""A report in the terminal."""

from collections import Counter
from collections.abc import Iterable

from rich.table import Table
from rich.text import Text

from nightwave.display.figures import (
    Figure,
    ahi_caveat,
    is_oximetry_only,
    method_lines,
    model_line,
    other_warnings,
    report_sections,
    source_of,
)
from nightwave.display.hypnogram import EVIDENCE_LABELS, ROWS, stage_label
from nightwave.report import NOT_A_MEDICAL_DEVICE, Report
from nightwave.signal.evidence import Evidence
from nightwave.sleep.hypnogram import EPOCH_S, Stage
from nightwave_cli.output import out

_COLOURS = {Stage.WAKE: "yellow", Stage.REM: "magenta", Stage.LIGHT: "cyan", Stage.DEEP: "blue"}
_LABEL_WIDTH = 12
_MOST_COLUMNS = 110


def print_report(report: Report, title: str) -> None:
    out.print(f"{title}  ({source_of(report)})\n", style="bold")
    for line in _chart(report, min(out.width - _LABEL_WIDTH - 1, _MOST_COLUMNS)):
        out.print(line, no_wrap=True)
    sections = report_sections(report).values()
    print_figures(figure for section in sections for figure in (Figure("", ""), *section))
    out.print()
    for name, words in method_lines(report):
        out.print(Text.assemble((f"{name}: ", "bold"), words))
    for warning in other_warnings(report):
        out.print(f"! {warning}", style="yellow")
    small_print = [model_line(report), f"{ahi_caveat(report)} {NOT_A_MEDICAL_DEVICE}"]
    out.print("\n".join(["", *filter(None, small_print)]), style="dim")


def print_figures(figures: Iterable[Figure]) -> None:
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(no_wrap=True)
    table.add_column(justify="right", style="bold", no_wrap=True)
    table.add_column(style="dim")
    for figure in figures:
        table.add_row(*figure)
    out.print(table)


def _chart(report: Report, width: int) -> list[Text]:
    """Rows of marks, in which each column stands for an equal share of the epochs."""
    epochs = len(report.stages)
    width = min(max(width, 10), epochs)
    if not width:
        return []
    columns = [slice(at * epochs // width, (at + 1) * epochs // width) for at in range(width)]
    block, tick = ("█", "╵") if out.encoding.startswith("utf") else ("#", "|")
    span_s = epochs * EPOCH_S

    def row(label: str, marked: Iterable[bool], style: str, mark: str = block) -> Text:
        marks = "".join(mark if is_marked else " " for is_marked in marked)
        return Text.assemble(label.ljust(_LABEL_WIDTH), (marks, style))

    rows = []
    if not is_oximetry_only(report):
        commonest = [Counter(report.stages[each]).most_common(1)[0][0] for each in columns]
        for stage in (*ROWS, *({Stage.UNSCORED} & set(commonest))):
            marked = (each is stage for each in commonest)
            rows.append(row(stage_label(stage), marked, _COLOURS.get(stage, "dim")))
        findings = report.epoch_findings
        for state, label in EVIDENCE_LABELS.items():
            if state != Evidence.BODY and state in findings:
                rows.append(row(label, (state in findings[c] for c in columns), "dim"))
        with_events = {int(event.onset_s / span_s * width) for event in report.events}
        rows.append(row("Events", (at in with_events for at in range(width)), "red", tick))
    if low := [value is not None and value < 90 for value in report.epoch_spo2_percent]:
        rows.append(row("SpO2 < 90", (any(low[each]) for each in columns), "red", tick))
    axis = ""
    for hour in range(span_s // 3600 + 1):
        column = int(hour * 3600 / span_s * width)
        if len(axis) <= column <= width - 3:
            axis = f"{axis:<{column}}{hour}h "
    return [*rows, Text(" " * _LABEL_WIDTH + axis, "dim")]
