"""Exact readers of other programs' exports, each recognised by its signature.

To add one, add a module to this package that defines an `Export`. A signature must be
strict enough that no two readers claim one file.
"""

import importlib
import pkgutil
from functools import cache

from nightwave.formats.vendors.export import Export, TextFile


@cache
def known_exports() -> tuple[Export, ...]:
    """The exports that the modules of this package define."""
    modules = (
        importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)
    )
    return tuple(
        each for module in modules for each in vars(module).values() if isinstance(each, Export)
    )


def export_of(file: TextFile) -> Export | None:
    """The export whose signature fits a file, if any does."""
    return next((export for export in known_exports() if export.recognises(file)), None)
