"""A patient over time."""
