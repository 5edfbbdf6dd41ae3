"""A patient over time, and their treatments."""
