"""The reference has every stable name, and their docstrings describe parameters and results."""

import inspect
import re
from importlib import import_module
from pathlib import Path

from tests.releases import surface


def stable():
    """The stable functions, classes and methods, by name."""
    for name in surface.python_names():
        module, _, path = name.partition(":")
        thing = import_module(module)
        for part in path.split("."):
            thing = getattr(thing, part, None)
        is_ours = str(getattr(thing, "__module__", "")).startswith("nightwave")
        if is_ours and "._" not in path and (inspect.isroutine(thing) or inspect.isclass(thing)):
            yield name, thing


def test_the_reference_has_the_stable_names_and_no_others():
    page = (Path(__file__).parents[2] / "docs/reference.md").read_text()
    promised = {*surface.MODULES, *(name.replace(":", ".") for name in surface.NAMES)}
    assert set(re.findall(r"(?:::: |`)(nightwave[\w.]*)", page)) == promised


def test_each_says_what_it_does_takes_and_gives():
    missing = []
    for name, thing in stable():
        text = thing.__doc__ or ""
        missing += [name] * (not text)
        if inspect.isclass(thing):
            continue
        signature = inspect.signature(thing)
        missing += [
            f"{name}({each})"
            for each in signature.parameters.keys() - {"self"}
            if not re.search(rf"(?m)^ +\**{each}: ", text)
        ]
        if signature.return_annotation is not None and not re.search("Returns:|Yields:", text):
            missing.append(f"{name}'s result")
    assert not missing, " ".join(missing)
