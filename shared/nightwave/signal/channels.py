"""The stable path of `combine`, which makes one recording of several signals."""

from nightwave.analysis.evidence.joining import combine

__all__ = ["combine"]
