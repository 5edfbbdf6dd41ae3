"""Errors and warnings whose message is written for the user.

A message may name an option that settles it. The library knows the option by its Python keyword.
The command line words it as a flag, and the upload form as a field, through `worded`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Option:
    """A keyword argument that a message refers to."""

    name: str
    """The argument's name."""
    value: str | None = None
    """The value that the message suggests or quotes."""
    choices: tuple[str, ...] = ()
    """What the user may choose between, where the file tells."""

    def __str__(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value}"


class Message(str):
    """Text joined from parts, which remembers the options among them."""

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: object) -> Self:
        flat: list[str | Option] = []
        for part in parts:
            text = part.message if isinstance(part, NightwaveError) else part
            if isinstance(text, Message):
                flat += text.parts
            else:
                flat.append(text if isinstance(text, Option) else str(text))
        message = super().__new__(cls, "".join(map(str, flat)))
        message.parts = tuple(flat)
        return message

    @property
    def options(self) -> tuple[Option, ...]:
        return tuple(part for part in self.parts if isinstance(part, Option))


def worded(message: object, word: Callable[[Option], str]) -> str:
    """Write an error or a warning with its options as your own interface calls them.

    Args:
        message: The error or the warning.
        word: Gives the text for an option.

    Returns:
        The whole text.
    """
    return "".join(word(p) if isinstance(p, Option) else p for p in Message(message).parts)


class NightwaveError(Exception):
    """Something the user can act on; the message is one line that names the cause.

    Its arguments are the parts of the message: text, options, and other errors.
    """

    def __init__(self, *parts: object) -> None:
        self.message = Message(*parts)
        super().__init__(self.message)

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that would settle it."""
        return self.message.options


class InputError(NightwaveError):
    """A file, message or argument cannot be used as it is."""


class ScoringFileError(InputError):
    """A scoring was given where a recording was wanted."""
