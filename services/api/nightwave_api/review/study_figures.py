"""A study's figures in words, for its page and its exports."""

from nightwave.care.multi_night import ahi_text, has_low_oxygen
from nightwave.care.summary import Measure, Summary, values_of
from nightwave.display.figures import UNDEFINED, Figure, ahi_figure, counted, duration, number
from nightwave.sleep.events import ahi_error
from nightwave_api.review.schemas import StudyView

MEAN_LABELS: dict[Measure, str] = {
    "odi3": "ODI 3%",
    "t90_min": "Time under 90%",
    "tst_min": "Total sleep time",
    "se_percent": "Sleep efficiency",
    "sol_min": "Sleep latency",
    "waso_min": "Wake after sleep onset",
    "breathing_rate_per_min": "Breathing rate",
}
_UNITS = {"odi3": "/h", "se_percent": "%", "breathing_rate_per_min": "/min"}


def study_figures(study: StudyView) -> list[Figure]:
    """The figures over all nights, the AHI first."""
    summaries = [night.summary for night in study.nights]
    figures = [_ahi(study)]
    if len(each := values_of(summaries, "ahi")) > 1:
        figures.append(Figure("AHI of single nights", f"{min(each):.1f} to {max(each):.1f} /h"))
    for measure, label in MEAN_LABELS.items():
        if mean := study.means.get(measure):
            note = f"mean of {counted(mean.nights, 'night')}"
            figures.append(Figure(label, _amount(measure, mean.value), note))
    return figures


def night_figures(summary: Summary) -> list[Figure]:
    """One night's line in a study. Figures that its evidence does not support are left out."""
    figures = [ahi_figure(summary.ahi, summary.severity, summary.unsupported)]
    for measure in list(MEAN_LABELS)[:4]:
        if (value := summary.supported(measure)) is not None:
            figures.append(Figure(MEAN_LABELS[measure], _amount(measure, value)))
    if summary.oximetry is not None:
        figures.append(Figure("Lowest SpO2", number(summary.oximetry.lowest_percent, "%", 0)))
    return figures


def study_notices(study: StudyView) -> list[str]:
    abnormal = sum(has_low_oxygen(night.summary) for night in study.nights)
    notices = {
        "A night of this study has been withdrawn or moved, so the study no longer stands.": (
            study.withdrawn
        ),
        "A night's report has changed since this study was signed. The study shows what was "
        "signed.": study.outdated,
        f"Oxygen was plainly abnormal on {counted(abnormal, 'night')}.": abnormal > 0,
    }
    return [words for words, applies in notices.items() if applies]


def _ahi(study: StudyView) -> Figure:
    label, ahi = "Estimated AHI", study.ahi
    if ahi is None:
        return Figure(label, UNDEFINED, "No night supports an AHI.")
    text = f"{'at least ' if ahi.at_least else ''}{ahi_text(ahi.value)} /h"
    supporting = len(values_of((night.summary for night in study.nights), "ahi"))
    notes = [
        ahi.grade or f"no grade: {ahi.why_no_grade}",
        f"from {supporting} of {counted(len(study.nights), 'night')}",
    ]
    if ahi.low is not None and ahi.high is not None:
        notes.append(f"likely {ahi_text(ahi.low)} to {ahi_text(ahi.high)}, with the model's error")
    else:
        notes.append(f"the model is commonly off by {ahi_error(ahi.value):.0f} /h")
    return Figure(label, text if ahi.grade else f"{text}, ungraded", "; ".join(notes))


def _amount(measure: Measure, value: float) -> str:
    return number(value, _UNITS[measure]) if measure in _UNITS else duration(value)
