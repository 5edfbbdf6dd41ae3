"""Radar echoes to breathing, movement and presence, after Zhuang et al. (2025)."""

from nightwave.signal.radar._demodulate import LiveDemodulator, demodulate

__all__ = ["LiveDemodulator", "demodulate"]
