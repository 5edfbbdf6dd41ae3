"""Signals kept as binary arrays: NumPy, MATLAB and WFDB."""
