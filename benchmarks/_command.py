"""The command line that benchmarks share."""

import argparse
import inspect
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

from nightwave.errors import InputError


def main(
    description: str | None,
    measure: Callable[..., Mapping[str, object]],
    must_be_zero: Sequence[str] = (),
) -> None:
    """Run `measure` and print its results; fail if one of `must_be_zero` is not.

    Each parameter with a default is an option, and a list without one takes the arguments.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--json", action="store_true", help="print one JSON object on one line")
    for parameter in inspect.signature(measure).parameters.values():
        _add_argument(parser, parameter)
    options = vars(parser.parse_args())
    indent = None if options.pop("json") else 2
    if any(isinstance(value, int | float) and value < 0 for value in options.values()):
        parser.error("no option can be negative")
    try:
        results = measure(**options)
    except InputError as error:
        parser.error(str(error))
    print(json.dumps(results, indent=indent))
    if broken := [key for key in must_be_zero if results.get(key)]:
        sys.exit(f"not zero: {', '.join(broken)}")


def _add_argument(parser: argparse.ArgumentParser, parameter: inspect.Parameter) -> None:
    default, annotation = parameter.default, parameter.annotation
    if default is parameter.empty:
        parser.add_argument(parameter.name, type=get_args(annotation)[0], nargs="+")
        return
    kind: dict[str, Any] = {"type": float if annotation is float else type(default)}
    if get_origin(annotation) is Literal:
        kind["choices"] = get_args(annotation)
    flag = f"--{parameter.name.replace('_', '-')}"
    parser.add_argument(flag, default=default, help=f"default {default}", **kind)
