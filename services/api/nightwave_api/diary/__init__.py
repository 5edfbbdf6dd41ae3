"""The patient's own account of their nights."""
