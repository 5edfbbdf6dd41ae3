"""The worklist, its alerts and their thresholds."""
