"""The stable path of `attach`, which joins a second device's signals to a night."""

from nightwave.analysis.evidence.alignment import attach

__all__ = ["attach"]
