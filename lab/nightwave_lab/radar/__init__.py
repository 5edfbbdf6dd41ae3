"""Simulated radars and homes, and the fitting of the bed finder on them."""
