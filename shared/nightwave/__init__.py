"""Sleep stages, breathing events and oximetry from a night's signals.

    from nightwave import analyze, read_recording

    report = analyze(read_recording("night.edf"))

Each name is imported when it is first used, so that `import nightwave` loads no other package.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nightwave.analysis import analyze
    from nightwave.formats import read_recording, read_scoring
    from nightwave.report import Report
    from nightwave.signal.recording import Recording

__all__ = ["Recording", "Report", "analyze", "read_recording", "read_scoring"]

_MODULES = {
    "Recording": "signal.recording",
    "Report": "report",
    "analyze": "analysis",
    "read_recording": "formats",
    "read_scoring": "formats",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
