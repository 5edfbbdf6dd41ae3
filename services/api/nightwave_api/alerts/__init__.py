"""Alerts and their thresholds."""
