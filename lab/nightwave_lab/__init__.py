"""Simulation, training, evaluation and cohort statistics."""
