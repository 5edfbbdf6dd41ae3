"""A clinic of simulated patients, whose nights go through the real pipeline."""
