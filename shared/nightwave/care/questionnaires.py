"""The ranges and usual bands of sleep questionnaires. Their wording is licensed, and not here."""

from typing import Literal, NamedTuple

Kind = Literal["ess", "isi", "stop_bang", "psqi"]


class Band(NamedTuple):
    up_to: int
    name: str
    # From 0, no cause for concern, to 3.
    level: int


class Questionnaire(NamedTuple):
    name: str
    bands: tuple[Band, ...]

    @property
    def highest(self) -> int:
        return self.bands[-1].up_to

    def band_of(self, total: int) -> Band:
        """The band of a total from 0 to `highest`."""
        return next(band for band in self.bands if total <= band.up_to)


QUESTIONNAIRES: dict[Kind, Questionnaire] = {
    "ess": Questionnaire(
        "ESS",
        (
            Band(10, "normal daytime sleepiness", 0),
            Band(12, "mild excessive sleepiness", 1),
            Band(15, "moderate excessive sleepiness", 2),
            Band(24, "severe excessive sleepiness", 3),
        ),
    ),
    "isi": Questionnaire(
        "ISI",
        (
            Band(7, "no significant insomnia", 0),
            Band(14, "subthreshold insomnia", 1),
            Band(21, "moderate insomnia", 2),
            Band(28, "severe insomnia", 3),
        ),
    ),
    "stop_bang": Questionnaire(
        "STOP-Bang",
        (
            Band(2, "low risk of apnea", 0),
            Band(4, "intermediate risk of apnea", 2),
            Band(8, "high risk of apnea", 3),
        ),
    ),
    "psqi": Questionnaire(
        "PSQI", (Band(5, "good sleep quality", 0), Band(21, "poor sleep quality", 2))
    ),
}
