"""The command line that benchmarks share."""

import argparse
import inspect
import json
from collections.abc import Callable, Mapping


def main(description: str | None, measure: Callable[..., Mapping[str, object]]) -> None:
    """Each parameter of `measure` is an option, of the type of its default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--json", action="store_true", help="print one JSON object on one line")
    for name, parameter in inspect.signature(measure).parameters.items():
        default = parameter.default
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=type(default),
            default=default,
            help=f"default {default}",
        )
    options = vars(parser.parse_args())
    indent = None if options.pop("json") else 2
    if any(value < 0 for value in options.values()):
        parser.error("no option can be negative")
    print(json.dumps(measure(**options), indent=indent))
