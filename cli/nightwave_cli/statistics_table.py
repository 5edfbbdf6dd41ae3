"""A night's statistics, for the terminal."""

from rich.table import Table

from nightwave.sleep.statistics import SleepStatistics

_UNDEFINED = "-"


def statistics_table(statistics: SleepStatistics) -> Table:
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column()
    table.add_column(justify="right", style="bold")
    table.add_column(style="dim")
    efficiency, awakenings = statistics.se_percent, statistics.awakenings_over_5_min
    table.add_row("Time in bed", _duration(statistics.tib_min))
    table.add_row("Total sleep time", _duration(statistics.tst_min))
    table.add_row("Sleep efficiency", _UNDEFINED if efficiency is None else f"{efficiency:.1f} %")
    table.add_row("Sleep latency", _duration(statistics.sol_min))
    table.add_row("Wake after sleep onset", _duration(statistics.waso_min), "final wake included")
    table.add_row("REM latency", _duration(statistics.rem_latency_min), "from sleep onset")
    for name, minutes in (
        ("Light sleep", statistics.light_min),
        ("Deep sleep", statistics.deep_min),
        ("REM sleep", statistics.rem_min),
    ):
        total = statistics.tst_min
        share = f"{100 * minutes / total:.0f} % of sleep" if total and minutes is not None else ""
        table.add_row(name, _duration(minutes), share)
    if statistics.unscored_min:
        table.add_row("Unscored", _duration(statistics.unscored_min))
    table.add_row("Awakenings over 5 min", _UNDEFINED if awakenings is None else str(awakenings))
    if bouts := statistics.sleep_bouts_min:
        table.add_row("Longest sleep bout", _duration(max(bouts)), f"of {len(bouts)}")
    return table


def _duration(minutes: float | None) -> str:
    if minutes is None:
        return _UNDEFINED
    hours, rest = divmod(round(minutes, 1), 60)
    return f"{hours:.0f} h {rest:04.1f} min" if hours else f"{rest:.1f} min"
