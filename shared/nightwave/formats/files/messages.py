"""Wording that all readers share."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from nightwave.errors import InputError, NightwaveError


def quoted(text: object) -> str:
    """A file's own text, made short and safe for one line of a terminal."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: Iterable[object], most: int = 100) -> str:
    shown = [quoted(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name, and never its folder, in front of any refusal."""
    name = path.name or path.resolve().name
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{name}:", f"{name} ")):
            raise
        raise type(error)(f"{name}: ", error) from error
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or 'it cannot be read'}") from error


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turn whatever another library's parser raises on a damaged file into a refusal."""
    try:
        yield
    except NightwaveError:
        raise
    except Exception as error:
        cause = (error.strerror if isinstance(error, OSError) else None) or str(error)
        cause = re.sub(r"(?<![\w.])/[^\n'\"]*/", "", cause)
        cause = " ".join(cause.split())[:120] or type(error).__name__
        raise InputError(f"it is not a readable {what} ({cause})") from error
