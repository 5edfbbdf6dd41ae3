"""What people write in a table of patients: groups, sexes, yes and no."""

import re
import unicodedata
from collections.abc import Mapping

from nightwave.errors import InputError

_MISSING = {"", "na", "n/a", "nan", "null", "unknown", "?", "-"}
_ANSWERS = {
    **dict.fromkeys(("1", "1.0", "yes", "y", "true"), True),
    **dict.fromkeys(("0", "0.0", "no", "n", "false"), False),
}
_SEXES = {
    **dict.fromkeys(("f", "w", "woman"), "female"),
    **dict.fromkeys(("m", "man"), "male"),
}


def canonical(text: str) -> str:
    """Text without differences of case, spacing or a final full stop."""
    plain = unicodedata.normalize("NFKC", text).replace("\0", "")
    return " ".join(plain.casefold().split()).removesuffix(".")


def identifier(text: str) -> str:
    """A name as typed, but with plain single spaces and without invisible characters."""
    visible = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def labels_in(details: Mapping[str, str], column: str) -> list[str]:
    """A cell's labels, which semicolons divide; none where it is empty or says unknown."""
    cell = canonical(details.get(column, ""))
    labels = [label for label in re.split(r" ?; ?", cell) if label not in _MISSING]
    return list(dict.fromkeys(_SEXES.get(x, x) if column == "sex" else x for x in labels))


def yes_or_no(cell: str, column: str) -> bool | None:
    """Read a cell as yes or no; None where it is empty or says unknown."""
    answer = canonical(cell)
    if answer in _MISSING:
        return None
    if answer not in _ANSWERS:
        raise InputError(f"the column {column!r} holds {cell[:40]!r}, not yes, no, 1 or 0")
    return _ANSWERS[answer]


def column_of(group: str) -> str:
    """The column that a group, COLUMN or COLUMN=LABEL, refers to."""
    return canonical(group.partition("=")[0])


def in_group(details: Mapping[str, str], group: str) -> bool | None:
    """Whether a row is in `group`: COLUMN=LABEL, or a column of yes and no (empty is None)."""
    column, (_, equals, label) = column_of(group), group.partition("=")
    if not equals:
        return yes_or_no(details.get(column, ""), column)
    return not {*labels_in({column: label}, column)}.isdisjoint(labels_in(details, column))
