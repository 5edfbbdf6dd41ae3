"""A bundle's card: what its networks are, what they learned from and how well they do."""

from typing import Any, Literal

from pydantic import BaseModel, Field

Role = Literal["stager", "events", "live"]


class Part(BaseModel, frozen=True):
    """The architecture that fills one role, and its settings."""

    # A module of nightwave.models.architectures; a card can never name other code.
    architecture: str = Field(pattern=r"^[a-z][a-z0-9_]*$")
    config: dict[str, Any] = {}


class Evaluation(BaseModel, frozen=True):
    """Nights that the model met, how it met them, and any figures measured on them."""

    what: str
    nights: list[str]
    real: bool
    # "tuned": not in the training data, but looked at while choosing the design or settings.
    use: Literal["held out", "tuned", "trained"]
    results: dict[str, float | None]


class Card(BaseModel, frozen=True):
    format_version: Literal[1] = 1
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")
    version: str
    parts: dict[Role, Part]
    trained_on: str
    # The command that makes this bundle again, or where it was fetched from.
    source: str = ""
    credits: list[str] = []
    evaluations: list[Evaluation] = []
    verdict: str = "Not evaluated on real nights."
