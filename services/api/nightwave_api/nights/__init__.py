"""Nights, their reports and their waveforms."""
